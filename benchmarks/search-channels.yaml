# How wide a network, at equal training time? Run with `atlasbench tune`.
name: msd-hippocampus
dataset: {subjects: consecutive-pairs} # give the folder of Decathlon task 4 with --data
split: {folds: 5, run: [0], seed: 12345, validation: 0.05, group_by_subject: false}
training: {minutes: 3, validations: 4}
methods:
  - name: unet
    label: unet-tuned
    params: {patch: [32, 48, 32], batch_size: 2, loss: dice-ce, optimizer: adamw, learning_rate: 0.003, schedule: cosine}
    search:
      params.channels: [16, 32, 64]
