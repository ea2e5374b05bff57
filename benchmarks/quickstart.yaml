# A few minutes on two cores, with no data: a synthetic head phantom is made on the spot.
name: quickstart
dataset:
  phantom: {cases: 24, size: 32, seed: 0}
split: {folds: 4, run: [0]}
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
