# Decathlon task 4 as nnU-Net is scored: its five folds, all 260 cases, and the last weights.
# `--set split.group_by_subject=true` keeps both sides of a person in one fold.
name: msd-hippocampus
dataset:
  subjects: consecutive-pairs # cases 2k-1 and 2k are one person; give the folder with --data
split: {folds: 5, seed: 12345, validation: 0, group_by_subject: false}
atlases: {count: 8, selection: similarity}
training:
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
