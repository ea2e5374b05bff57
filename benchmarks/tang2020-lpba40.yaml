# Tang et al. 2020 on LPBA40, 54 regions. Needs a GPU and --data.
# The paper takes every other scan as an atlas, test scans too. Here: every other training scan.
name: tang2020-lpba40
dataset:
  labels: [
    21, 22, 23, 24, 25, 26, 27, 28, 29, 30, 31, 32, 33, 34, 41, 42, 43, 44, 45, 46, 47, 48, 49,
    50, 61, 62, 63, 64, 65, 66, 67, 68, 81, 82, 83, 84, 85, 86, 87, 88, 89, 90, 91, 92, 101,
    102, 121, 122, 161, 162, 163, 164, 165, 166,
  ]
split: {folds: 4, validation: 0}
atlases: {count: 29, registration: demons, retry: false} # the networks get its affine part only
training:
  recipe: own
  steps: 143010 # 30 epochs of 23,835 patches, 5 a step
  augment: {rotation: 0, scaling: 0, intensity: 0, noise: 0}
methods:
  - map
  - {name: fcn-se-unet, params: {foreground: 1}}
  - {name: ma-fcn, params: {foreground: 1, atlas_input: numbers, note_patches: true}}
  - {name: fcn-se, params: {foreground: 1, atlas_input: numbers}}
  - name: fcn-se-gan
    params: &gan {foreground: 1, atlas_input: numbers, masked_image: positive}
  # Fig. 9; these share the training of fcn-se-gan
  - {name: fcn-se-gan, label: displaced-10, params: {<<: *gan, displaced: 0.1}}
  - {name: fcn-se-gan, label: displaced-30, params: {<<: *gan, displaced: 0.3}}
  - {name: fcn-se-gan, label: displaced-50, params: {<<: *gan, displaced: 0.5}}
  - {name: fcn-se-gan, label: displaced-70, params: {<<: *gan, displaced: 0.7}}
  - {name: fcn-se-gan, label: displaced-90, params: {<<: *gan, displaced: 0.9}}
  - {name: fcn-se-gan, label: displaced-100, params: {<<: *gan, displaced: 1.0}}
