# Medical Segmentation Decathlon task 4. Needs --data.
# Both sides of a person stay in one fold, so the folds are not those of nnU-Net.
name: msd-hippocampus-by-subject
dataset: {}
split: {run: [0], validation: 0.05}
methods: [majority-vote, unet, ag-unet]
