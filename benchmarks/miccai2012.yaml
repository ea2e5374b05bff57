# MICCAI 2012 multi-atlas labelling: the official 15/20 split, 134 labels, at 1 mm. Needs --data.
name: miccai2012
dataset: {}
atlases: {count: 12} # of the 13 training scans that validation leaves, none gets itself
methods: [majority-vote, lwv, jlf]
