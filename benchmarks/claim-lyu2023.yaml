# Lyu's loss against its backbone, on whole brains at 2 mm, with the same recipe, steps and repeats.
# Give it to `atlasbench tune`, which chooses λ on validation cases, with --data miccai2012.
split: {run: [0]}
dataset: {ontology: ontologies/miccai2012.yaml}
prepare: {spacing: 2}
repeats: 3
training: {steps: 250, validations: 1} # a search would get more than its baseline
methods:
  - {name: unet, label: without-ontology}
  - name: ohsr-unet
    params: {positives: nearest}
    search: {params.lambda_max: [0.1, 0.5, 2]}
