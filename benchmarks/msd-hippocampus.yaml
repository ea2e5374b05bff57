# Medical Segmentation Decathlon task 4 on the first of nnU-Net's folds. Needs --data.
# Those folds can put a person's two sides in training and test; the board says so.
name: msd-hippocampus
dataset: {}
split: {run: [0], validation: 0.05, group_by_subject: false}
methods: [majority-vote, unet, ag-unet]
