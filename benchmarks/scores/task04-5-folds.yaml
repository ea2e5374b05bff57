# The settings that gave the published scores. docs/results.md has the command.
name: msd-hippocampus
dataset: {}
split: {folds: 5, seed: 12345, validation: 0, group_by_subject: false}
atlases: {count: 8, selection: similarity}
training:
  recipe: own
  minutes: 4
  validations: 1
  # The two labels mostly meet in a plane of the grid, which a rotation would tilt.
  augment: {rotation: 0, scaling: 0.2, intensity: 0.3, noise: 0.15}
methods:
  - majority-vote
  - jlf
  - atlas-net
  - name: unet
    params: {channels: 16, patch: [32, 48, 32], batch_size: 2, loss: dice-ce, learning_rate: 0.003, schedule: cosine}
