# How strong an ontology loss, and when? Run with `atlasbench tune`.
name: msd-hippocampus
dataset:
  subjects: consecutive-pairs # give the folder of Decathlon task 4 with --data
  ontology:
    tree: {hippocampus: {anterior: 1, posterior: 2}}
split: {folds: 5, run: [0], seed: 12345, validation: 0.05, group_by_subject: false}
training: {steps: 600, validations: 4}
tune: {algorithm: optuna, trials: 8}
methods:
  - name: ohsr-unet
    label: ohsr-unet-tuned
    params:
      channels: 16
      patch: [32, 48, 32]
      batch_size: 2
      loss: dice-ce
      optimizer: adamw
      learning_rate: 0.003
      schedule: cosine
    search:
      params.lambda_max: {min: 0.05, max: 2.0, log: true}
      params.lambda_schedule: [rising, falling, constant]
