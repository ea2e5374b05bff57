# A few minutes on two cores, with no data: a synthetic head phantom is made on the spot.
name: quickstart
dataset:
  phantom: {cases: 36, size: 32, seed: 0}
split: {test: 0.5}
atlases: {count: 6}
training: {steps: 400}
methods:
  - majority-vote
  - jlf
  - name: unet
    params: &small {channels: 12, loss: dice-ce, learning_rate: 0.01, schedule: cosine}
  - name: ag-unet
    params: *small
    training: {steps: 250}
