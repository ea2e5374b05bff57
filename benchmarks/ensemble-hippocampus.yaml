# An ensemble that picks its members, on Medical Segmentation Decathlon task 4. Needs --data.
name: msd-hippocampus-by-subject
dataset: {}
split: {run: [0], validation: 0.05}
methods: [majority-vote, jlf, learned-fusion, atlas-net, unet, ensemble]
