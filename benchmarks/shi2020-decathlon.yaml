# Shi et al. 2020 on Decathlon task 4. Needs a GPU and --data. The ablations are those on ADNI.
# Whole volumes and all labels are scored, so Dice is not comparable with the paper's.
name: shi2020-decathlon
dataset: {subjects: consecutive-pairs}
split: {folds: 5, run: [0], validation: 0.2}
training:
  recipe: own
  steps: 50000 # 300 epochs of about 166 scans × 32 slices, 32 a step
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
