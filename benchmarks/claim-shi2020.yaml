# Shi's four attention modules against the same network without them, on slices of Decathlon task 4.
# Both have the same recipe, steps and repeats. Needs --data.
name: msd-hippocampus
dataset: {}
split: {run: [0], validation: 0}
repeats: 3
training: {steps: 500}
network_params: {view: sagittal}
methods:
  - name: hierarchical-attention
    label: without-modules
    params: {chfem: false, lfsam: false, hfcam: false, ccam: false}
  - hierarchical-attention
