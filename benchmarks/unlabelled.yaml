# A network with and without the training scans whose labels are withheld, at equal steps.
# Needs --data. The budget suits two cores, with --set prepare.spacing=2 for whole brains.
dataset: {unlabelled: rest}
split: {run: [0], validation: 0, labelled: [2, 5]}
repeats: 3
network_params: {patch: [24, 24, 24], batch_size: 2}
training: {steps: 300}
methods:
  - {name: unet, label: labelled-only, training: {unlabelled_share: 0}}
  - {name: unet, label: with-unlabelled}
  - learned-fusion
