# A few minutes on two cores, with no data: a synthetic head phantom is made on the spot.
name: quickstart
dataset:
  phantom: {cases: 16, size: 40, seed: 0}
split: {folds: 4, run: [0]}
atlases: {count: 4, registration: ants-syn}
training: {steps: 300}
methods:
  - majority-vote
  - name: unet
    params: &small
      channels: 8
      patch: [32, 32, 32]
      batch_size: 2
      loss: dice-ce
      learning_rate: 0.01
      schedule: cosine
  - name: ag-unet
    params: *small
