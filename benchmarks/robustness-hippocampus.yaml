# Decathlon task 4 on degraded test scans, split by subject. Needs --data.
# For learning curves, add: --set stress=[] --set split.labelled=[2,5,10,all]
name: msd-hippocampus
dataset: {}
split: {run: [0], validation: 0}
atlases: {selection: similarity}
stress: [noise, bias-field, thick-slices, motion, contrast, rotation]
methods: [jlf, atlas-net, unet]
