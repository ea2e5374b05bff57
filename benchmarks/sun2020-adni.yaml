# Sun et al. 2020 on 60 ADNI subjects, left and right hippocampus. Needs a GPU and --data.
# Scans without a mask get a rough one; the paper strips skulls with a learnt method.
# The box around both hippocampi is one patch, so a step sees a whole cropped scan.
name: sun2020-adni
dataset: {}
split: {atlases: 20, folds: 2, validation: 0}
prepare: {spacing: 1, n4: true, brain_mask: true, intensity: histogram, crop_size: [96, 64, 64]}
atlases: {count: 20, registration: demons, retry: false}
training:
  recipe: own
  steps: 20000 # 1,000 epochs of 20 scans
  augment: {rotation: 0, scaling: 0, intensity: 0, noise: 0}
methods:
  # Tables I to VI
  - fcn
  - unet
  - rfcn
  - attention-unet
  - name: deepnat
    params: &blocks {batch_size: 4}
    training: &epochs {steps: 17778} # as many voxels, in four 48³ blocks a step
  - ag-fcn
  - ag-unet
  - ag-rfcn
  - ag-aunet
  - {name: ag-deepnat, params: *blocks, training: *epochs}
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
