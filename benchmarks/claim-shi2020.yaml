# Shi's four attention modules against the same network without them, on slices of Decathlon task 4.
# Both have the same recipe, steps and repeats. Needs --data.
name: msd-hippocampus
dataset: {subjects: consecutive-pairs}
split: {folds: 5, run: [0], validation: 0}
repeats: 3
training: {steps: 500, validations: 1}
network_params:
  channels: 16
  view: sagittal
  patch: [48, 32]
  batch_size: 16
  loss: dice-ce
  optimizer: adamw
  learning_rate: 0.003
  schedule: cosine
methods:
  - name: hierarchical-attention
    label: without-modules
    params: {chfem: false, lfsam: false, hfcam: false, ccam: false}
  - hierarchical-attention
