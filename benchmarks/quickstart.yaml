# A few minutes on two cores, with no data: a synthetic head phantom is made on the spot.
name: quickstart
dataset:
  phantom: {cases: 36, size: 32, seed: 0}
split: {test: 0.5}
atlases: {count: 6}
training: {steps: 150} # a quarter of what the platform would choose
methods: [majority-vote, jlf, unet, ag-unet]
