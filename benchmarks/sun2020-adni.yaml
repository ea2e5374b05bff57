# Sun et al. 2020 on 60 ADNI subjects, left and right hippocampus. Needs a GPU and --data.
# Scans without a mask get a rough one; the paper strips skulls with a learnt method.
name: sun2020-adni
dataset: {}
split: {atlases: 20, folds: 2}
prepare: {spacing: 1, n4: true, brain_mask: true, intensity: histogram}
atlases: {count: 20, registration: demons}
training:
  steps: 20000 # 1,000 epochs of 20 scans
  validations: 20
  augment: {rotation: 0, scaling: 0, intensity: 0, noise: 0}
methods:
  # Tables I to VI
  - fcn
  - unet
  - rfcn
  - attention-unet
  - deepnat
  - ag-fcn
  - ag-unet
  - ag-rfcn
  - ag-aunet
  - ag-deepnat
  - lwv
  - pbm
  - {name: jlf, params: {patch_radius: 3, search_radius: 3, stride: 1}}
  - spbm
  # Tables VII and VIII
  - am-fcn
  - ac-fcn
  - am-unet
  - ac-unet
  # Fig. 4
  - {name: ag-unet, label: ag-unet-5-atlases, atlases: {count: 5}}
  - {name: ag-unet, label: ag-unet-10-atlases, atlases: {count: 10}}
  - {name: ag-unet, label: ag-unet-15-atlases, atlases: {count: 15}}
  # Table IX
  - {name: ag-unet, label: ag-unet-l, atlases: {registration: fast-affine}}
  - {name: ag-unet, label: ag-unet-a, atlases: {registration: ants-syn}}
  # Table X
  - {name: unet, label: unet-16, params: {channels: 16}}
  - {name: unet, label: unet-64, params: {channels: 64}}
  - {name: ag-unet, label: ag-unet-16, params: {channels: 16}}
  - {name: ag-unet, label: ag-unet-64, params: {channels: 64}}
