# Any few labelled brains, each an atlas as it is and mirrored, with a long training. Needs --data.
split: {run: [0], validation: 0}
dataset: {}
atlases: {mirror: true}
training: {minutes: 15}
methods: [majority-vote, jlf, learned-fusion, atlas-net]
