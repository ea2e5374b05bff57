# The settings that gave the published scores. docs/results/ has the command.
name: msd-hippocampus
dataset: {}
split: {folds: 5, run: [0], seed: 12345, validation: 0, group_by_subject: false}
atlases: {count: 8, selection: similarity}
training:
  recipe: own
  minutes: 20
  validations: 1
  augment: {rotation: 0, scaling: 0.2, intensity: 0.3, noise: 0.15} # nnU-Net has its own
methods:
  - {name: nnunet, label: nnunet-20min}
  - {name: atlas-net, label: atlas-net-20min}
  - name: unet
    label: unet-20min
    params: &small {channels: 16, patch: [32, 48, 32], batch_size: 2, loss: dice-ce, learning_rate: 0.003, schedule: cosine}
  - {name: dynunet, label: dynunet-20min, params: {<<: *small, optimizer: adamw}}
  - {name: atlas-net, label: atlas-net-2min, training: &short {minutes: 2}}
  - {name: unet, label: unet-2min, params: *small, training: *short}
  - {name: dynunet, label: dynunet-2min, params: {<<: *small, optimizer: adamw}, training: *short}
