# Lyu's loss against its backbone, on whole brains at 2 mm, with the same recipe, steps and repeats.
# Needs --data with an ontology: miccai2012 brings its tissue classes, two levels as CANDI's are.
split: {run: [0], validation: 0}
dataset: {}
prepare: {spacing: 2}
repeats: 3
training: {recipe: whole-brain, steps: 250, validations: 1}
network_params: {channels: 16}
methods:
  - unet
  - {name: ohsr-unet, params: {positives: nearest}}
