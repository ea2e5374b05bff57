# Medical Segmentation Decathlon task 4, sized for two cores.
# Both sides of a person stay in one fold, so the folds are not those of nnU-Net.
name: msd-hippocampus-by-subject
dataset:
  subjects: consecutive-pairs # cases 2k-1 and 2k are one person; give the folder with --data
split: {folds: 5, run: [0], seed: 12345, validation: 0.05}
atlases: {count: 20, registration: fast}
training: {minutes: 4.9}
methods:
  - majority-vote
  - name: unet
    params: &small
      channels: 16
      patch: [32, 48, 32]
      batch_size: 2
      loss: dice-ce
      learning_rate: 0.003
      schedule: cosine
  - name: ag-unet
    params: *small
    atlases: {count: 10}
