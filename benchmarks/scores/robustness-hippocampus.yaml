# The settings that gave the published scores. docs/results/ has the command.
name: msd-hippocampus
dataset: {}
split: {folds: 5, run: [0], validation: 0}
atlases: {count: 8, selection: similarity}
stress: [noise, bias-field, thick-slices, motion, contrast, rotation]
training:
  recipe: own
  steps: 250
  validations: 1
  augment: {rotation: 0, scaling: 0.2, intensity: 0.3, noise: 0.15}
methods:
  - jlf
  - atlas-net
  - name: unet
    params: {channels: 16, patch: [32, 48, 32], batch_size: 2, loss: dice-ce, learning_rate: 0.003, schedule: cosine}
    training: {steps: 700} # its steps are the quicker ones
