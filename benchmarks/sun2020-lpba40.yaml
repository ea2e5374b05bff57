# Sun et al. 2020 on LPBA40, 54 regions. Needs a GPU and --data.
# The box around the brain is one patch, so a step sees a whole scan.
name: sun2020-lpba40
dataset:
  labels: [
    21, 22, 23, 24, 25, 26, 27, 28, 29, 30, 31, 32, 33, 34, 41, 42, 43, 44, 45, 46, 47, 48, 49,
    50, 61, 62, 63, 64, 65, 66, 67, 68, 81, 82, 83, 84, 85, 86, 87, 88, 89, 90, 91, 92, 101,
    102, 121, 122, 161, 162, 163, 164, 165, 166,
  ]
split: {atlases: 20, folds: 5, validation: 0}
prepare: {spacing: 1, crop_size: &box [160, 192, 160]}
atlases: {count: 20, registration: demons, retry: false}
training:
  recipe: own
  steps: 16000 # 1,000 epochs of 16 scans
  augment: {rotation: 0, scaling: 0, intensity: 0, noise: 0}
methods:
  # Tables I to VI
  - {name: fcn, params: &whole {patch: *box}}
  - {name: unet, params: *whole}
  - {name: rfcn, params: *whole}
  - {name: attention-unet, params: *whole}
  - name: deepnat
    params: &blocks {batch_size: 4}
    training: &epochs {steps: 177778} # as many voxels, in four 48³ blocks a step
  - {name: ag-fcn, params: *whole}
  - {name: ag-unet, params: *whole}
  - {name: ag-rfcn, params: *whole}
  - {name: ag-aunet, params: *whole}
  - {name: ag-deepnat, params: *blocks, training: *epochs}
  - lwv
  - pbm
  - {name: jlf, params: {patch_radius: 3, search_radius: 3, stride: 1}}
  - spbm
  # Tables VII and VIII
  - {name: am-fcn, params: *whole}
  - {name: ac-fcn, params: *whole}
  - {name: am-unet, params: *whole}
  - {name: ac-unet, params: *whole}
