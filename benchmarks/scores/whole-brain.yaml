# The settings that gave the published scores. docs/results.md has the command.
split: {run: [0]} # without a split of the dataset's own, the first of five folds
dataset: {}
prepare: {spacing: 1}
atlases: {mirror: false}
training: {recipe: whole-brain, minutes: 4, validations: 1}
network_params: {channels: 16, dense: [64, 64], kernel_radii: [1, 1, 1]} # the last two are DeepNAT's
methods:
  - majority-vote
  - jlf
  - unet
  - ag-unet
  - {name: fcn-se, atlases: {count: 3}}
  - hierarchical-attention
