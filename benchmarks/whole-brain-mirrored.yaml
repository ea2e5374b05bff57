# The most accurate settings for a few labelled brains, at 1 mm and sized for two cores. Needs --data.
# Every training scan is an atlas, as it is and mirrored. None is held out, so the last weights are kept.
split: {run: [0], validation: 0}
dataset: {}
prepare: {spacing: 1}
atlases: {mirror: true}
training: {recipe: whole-brain, minutes: 15, validations: 1}
methods: [majority-vote, jlf, atlas-net]
