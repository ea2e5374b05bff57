# When should the ontology loss count? Run with `atlasbench tune`, and --data miccai2012.
# Five of its 15 training subjects judge the trials.
split: {run: [0], validation: 0.33}
dataset: {ontology: ontologies/miccai2012.yaml}
prepare: {spacing: 2}
training: {steps: 300, cpus: 1, validations: 3}
tune: {early_stopping: false} # a rising weight has hardly acted at the first validations
methods:
  - {name: unet, label: without-ontology}
  - name: ohsr-unet
    label: ohsr-unet-tuned
    search:
      params.lambda_schedule: [rising, linear, constant, falling]
