# Shi et al. 2020 on 140 ADNI subjects. Needs a GPU and --data.
# Whole heads are aligned, and a 32³ box is cut around one hippocampus. The label is FreeSurfer's
# id of the left one: set your own, and run the other side with --set dataset.labels=[53].
# Whole volumes are scored, so Dice is not comparable with the paper's.
name: shi2020-adni
dataset: {labels: [17]}
prepare:
  spacing: [1.2, 1.25, 1.25] # the paper's 160 slices of 192², taken to span 192×240×240 mm
  n4: true
  crop_size: 32
split: {folds: 5, run: [0], validation: 0.2}
training:
  recipe: own
  steps: 27000 # 300 epochs of 90 scans × 32 slices, 32 a step
  validations: 30
  augment: {scaling: 0, intensity: 0, noise: 0}
methods:
  - unet-2d
  - unet-plus-plus
  - attention-unet
  - dynunet
  - hierarchical-attention
  # Table III
  - name: hierarchical-attention
    label: residual
    params: {connection: residual, chfem: false, hfcam: false, lfsam: false, ccam: false}
  - name: hierarchical-attention
    label: residual-chfem
    params: {connection: residual, hfcam: false, lfsam: false, ccam: false}
  - name: hierarchical-attention
    label: residual-hfcam
    params: {connection: residual, chfem: false, lfsam: false, ccam: false}
  - name: hierarchical-attention
    label: residual-lfsam
    params: {connection: residual, chfem: false, hfcam: false, ccam: false}
  - name: hierarchical-attention
    label: residual-ccam
    params: {connection: residual, chfem: false, hfcam: false, lfsam: false}
  - name: hierarchical-attention
    label: dense
    params: {connection: dense, chfem: false, hfcam: false, lfsam: false, ccam: false}
  - name: hierarchical-attention
    label: dense-chfem
    params: {connection: dense, hfcam: false, lfsam: false, ccam: false}
  - name: hierarchical-attention
    label: dense-hfcam
    params: {connection: dense, chfem: false, lfsam: false, ccam: false}
  - name: hierarchical-attention
    label: dense-lfsam
    params: {connection: dense, chfem: false, hfcam: false, ccam: false}
  - name: hierarchical-attention
    label: dense-ccam
    params: {connection: dense, chfem: false, hfcam: false, lfsam: false}
  - name: hierarchical-attention
    label: residual-all
    params: {connection: residual}
  # Table IV
  - name: hierarchical-attention
    label: ccam-average
    params: {ccam_pooling: average}
  - name: hierarchical-attention
    label: ccam-max
    params: {ccam_pooling: max}
  # Table V
  - name: hierarchical-attention
    label: input-24
    params: {patch: [24, 24]}
  # In a 32³ box, the rest of this input repeats the box's edge. To fill it with the scan, run again:
  #   --methods input-64 --set prepare.crop_size=[64,64,32]
  - name: hierarchical-attention
    label: input-64
    params: {patch: [64, 64]}
  # Table VI
  - name: hierarchical-attention
    label: one-slice
    params: {input: one}
  - name: hierarchical-attention
    label: orthogonal-slices
    params: {input: orthogonal}
