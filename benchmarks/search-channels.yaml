# How wide a network, at equal training time? Run with `atlasbench tune`, on Decathlon task 4.
name: msd-hippocampus
dataset: {}
split: {run: [0], validation: 0.05, group_by_subject: false}
training: {minutes: 3}
methods:
  - name: unet
    label: unet-tuned
    search:
      params.channels: [16, 32, 64]
