# Two labelled brains, with and without a start from the network of pre-training.yaml.
# Run that first, in the same home. Needs --data.
name: mindboggle-oasis20
dataset: {}
split: {test: 0.5, validation: 0, labelled: 2}
repeats: 3
prepare: {spacing: 2}
network_params: {patch: [24, 24, 24], batch_size: 2}
training: {steps: 300}
methods:
  - {name: unet, label: from-scratch}
  - {name: unet, label: fine-tuned, training: {start_from: pre-trained}}
  - learned-fusion
