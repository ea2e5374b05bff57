# MICCAI 2012 multi-atlas labelling: the official 15/20 split, 134 labels, at 1 mm. Needs --data.
name: miccai2012
dataset: {}
atlases: {count: 12} # of the 13 training scans that validation leaves, none gets itself
training: {minutes: 6, validations: 1}
methods:
  - majority-vote
  - jlf
  - atlas-net
  - name: unet
    params:
      channels: 16
      patch: [48, 48, 48]
      batch_size: 2
      foreground: 0.9
      loss: dice-ce
      learning_rate: 0.003
      schedule: cosine
