# The OASIS-TRT-20 part of Mindboggle-101: 62 cortical labels, at 1 mm. Needs --data.
# It has no official split. The defaults of the fusions and `fast` were chosen on this one's training half.
name: mindboggle-oasis20
dataset: {}
split: {test: 0.5, validation: 0}
methods: [majority-vote, jlf, learned-fusion]
