# nnU-Net beside three of our networks on its fold 0, at two budgets of equal time.
# Needs --data, and nnU-Net: see docs/tools.md.
name: msd-hippocampus
dataset: {}
split: {run: [0], validation: 0, group_by_subject: false}
atlases: {selection: similarity}
training: {minutes: 20}
methods:
  - {name: nnunet, label: nnunet-20min}
  - {name: atlas-net, label: atlas-net-20min}
  - {name: unet, label: unet-20min}
  - {name: dynunet, label: dynunet-20min}
  - {name: nnunet, label: nnunet-2min, training: &short {minutes: 2}}
  - {name: atlas-net, label: atlas-net-2min, training: *short}
  - {name: unet, label: unet-2min, training: *short}
  - {name: dynunet, label: dynunet-2min, training: *short}
