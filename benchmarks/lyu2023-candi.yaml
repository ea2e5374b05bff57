# Lyu et al. 2023 on CANDI, 32 structures by their FreeSurfer ids. Needs a GPU and --data.
# The paper lists neither the structures nor their tissues: check these against your copy.
name: lyu2023-candi
dataset:
  labels: [
    2, 3, 4, 5, 7, 8, 10, 11, 12, 13, 14, 15, 16, 17, 18, 24, 26, 28, 41, 42, 43, 44, 46, 47,
    49, 50, 51, 52, 53, 54, 58, 60,
  ]
  ontology:
    tree:
      white matter: [2, 7, 16, 41, 46]
      grey matter: [3, 8, 10, 11, 12, 13, 17, 18, 26, 28, 42, 47, 49, 50, 51, 52, 53, 54, 58, 60]
      fluid: [4, 5, 14, 15, 24, 43, 44]
split: {test: 0.3, validation: 0.143} # 60%, 10% and 30%
training: {recipe: own, steps: 30000, validations: 30}
methods:
  - name: unet
    params: &recipe
      patch: [96, 112, 96]
      batch_size: 4
      loss: dice-ce
      learning_rate: 0.0005
      schedule: poly
  - {name: dynunet, params: *recipe}
  - {name: ohsr-unet, params: {<<: *recipe, positives: nearest}}
  - {name: ohsr-dynunet, params: {<<: *recipe, positives: nearest}}
  - {name: quicknat, label: quicknat-v2, params: {squeeze_excitation: true}}
  - acenet
