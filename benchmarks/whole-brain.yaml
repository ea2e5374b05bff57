# Any whole-brain dataset, at 1 mm and sized for two cores. Needs --data.
# --methods may name any network: each gets the recipe, the sizes and the budget below.
split: {run: [0]} # without a split of the dataset's own, the first of five folds
dataset: {}
prepare: {spacing: 1}
training: {recipe: whole-brain, minutes: 4, validations: 1}
network_params: {channels: 16, dense: [64, 64], kernel_radii: [1, 1, 1]} # the last two are DeepNAT's
methods:
  - majority-vote
  - jlf
  - unet
  - ag-unet
  - {name: fcn-se, atlases: {count: 3}}
  - hierarchical-attention
  - atlas-net
