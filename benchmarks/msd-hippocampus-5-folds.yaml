# Decathlon task 4 as nnU-Net is scored: its five folds, and the last weights. Needs --data.
# `--set split.group_by_subject=true` keeps both sides of a person in one fold.
name: msd-hippocampus
dataset: {}
split: {validation: 0, group_by_subject: false}
atlases: {selection: similarity}
methods: [majority-vote, jlf, learned-fusion, atlas-net, unet]
