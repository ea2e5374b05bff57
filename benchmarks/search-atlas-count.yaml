# How many atlases? Run with `atlasbench tune`. Atlas sets are nested, so each pair registers once.
name: msd-hippocampus
dataset: {subjects: consecutive-pairs} # cases 2k-1 and 2k are one person; give the folder with --data
split: {folds: 5, run: [0], seed: 12345, validation: 0.05, group_by_subject: false}
methods:
  - name: jlf
    label: jlf-tuned
    search:
      atlases.count: [5, 10, 15, 20]
