# Tang et al. 2020 on LPBA40, 54 regions. Needs a GPU and --data.
# The paper takes every other scan as an atlas, test scans too. Here: every other training scan.
name: tang2020-lpba40
dataset:
  labels: [
    21, 22, 23, 24, 25, 26, 27, 28, 29, 30, 31, 32, 33, 34, 41, 42, 43, 44, 45, 46, 47, 48, 49,
    50, 61, 62, 63, 64, 65, 66, 67, 68, 81, 82, 83, 84, 85, 86, 87, 88, 89, 90, 91, 92, 101,
    102, 121, 122, 161, 162, 163, 164, 165, 166,
  ]
split: {folds: 4}
atlases: {count: 26, registration: demons} # the networks get its affine part only
training:
  steps: 143010 # 30 epochs of 23,835 patches, 5 a step
  validations: 30
  augment: {rotation: 0, scaling: 0, intensity: 0, noise: 0}
methods:
  - map
  - fcn-se-unet
  - ma-fcn
  - fcn-se
  - fcn-se-gan
  # Fig. 9; these share the training of fcn-se-gan
  - {name: fcn-se-gan, label: displaced-10, params: {displaced: 0.1}}
  - {name: fcn-se-gan, label: displaced-30, params: {displaced: 0.3}}
  - {name: fcn-se-gan, label: displaced-50, params: {displaced: 0.5}}
  - {name: fcn-se-gan, label: displaced-70, params: {displaced: 0.7}}
  - {name: fcn-se-gan, label: displaced-90, params: {displaced: 0.9}}
  - {name: fcn-se-gan, label: displaced-100, params: {displaced: 1.0}}
