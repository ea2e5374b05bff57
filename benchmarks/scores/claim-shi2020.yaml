# The settings that gave the published scores. docs/results/ has the command.
name: msd-hippocampus
dataset: {}
split: {folds: 5, run: [0], validation: 0}
repeats: 3
training: {recipe: own, steps: 500, validations: 1}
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
