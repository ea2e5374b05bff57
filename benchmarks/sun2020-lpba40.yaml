# Sun et al. 2020 on LPBA40, 54 regions. Needs a GPU and --data.
name: sun2020-lpba40
dataset:
  labels: [
    21, 22, 23, 24, 25, 26, 27, 28, 29, 30, 31, 32, 33, 34, 41, 42, 43, 44, 45, 46, 47, 48, 49,
    50, 61, 62, 63, 64, 65, 66, 67, 68, 81, 82, 83, 84, 85, 86, 87, 88, 89, 90, 91, 92, 101,
    102, 121, 122, 161, 162, 163, 164, 165, 166,
  ]
split: {atlases: 20, folds: 5}
prepare: {spacing: 1}
atlases: {count: 20, registration: demons}
training:
  steps: 16000 # 1,000 epochs of 16 scans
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
