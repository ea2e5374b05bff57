# How strong an ontology loss, and when? Run with `atlasbench tune`, on Decathlon task 4.
name: msd-hippocampus
dataset:
  ontology:
    tree: {hippocampus: {anterior: 1, posterior: 2}}
split: {run: [0], validation: 0.05, group_by_subject: false}
tune: {algorithm: optuna, trials: 8}
methods:
  - name: ohsr-unet
    label: ohsr-unet-tuned
    search:
      params.lambda_max: {min: 0.05, max: 2.0, log: true}
      params.lambda_schedule: [rising, falling, constant]
