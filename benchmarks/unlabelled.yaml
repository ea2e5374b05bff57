# A network with and without the training scans whose labels are withheld, at equal steps.
# Needs --data.
dataset: {unlabelled: rest}
split: {run: [0], validation: 0, labelled: [2, 5]}
repeats: 3
training: {steps: 600}
methods:
  - {name: unet, label: labelled-only, training: {unlabelled_share: 0}}
  - {name: unet, label: with-unlabelled}
  - learned-fusion
