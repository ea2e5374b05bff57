# MICCAI 2012 multi-atlas labelling: the official 15/20 split, and 134 labels. Needs --data.
name: miccai2012
dataset: {}
methods: [majority-vote, jlf, learned-fusion, atlas-net, unet]
