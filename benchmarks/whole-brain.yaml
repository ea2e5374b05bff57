# Label fusion and five networks on any whole brains, at equal training time. Needs --data.
split: {run: [0]} # without a split of the dataset's own, the first of five folds
dataset: {}
training: {minutes: 4}
methods: [majority-vote, jlf, learned-fusion, unet, ag-unet, fcn-se, hierarchical-attention, atlas-net]
