# How many atlases? Run with `atlasbench tune`, on Decathlon task 4.
# Atlas sets are nested, so each pair registers once.
name: msd-hippocampus
dataset: {}
split: {run: [0], validation: 0.05, group_by_subject: false}
methods:
  - name: jlf
    label: jlf-tuned
    search:
      atlases.count: [5, 10, 15, 20]
