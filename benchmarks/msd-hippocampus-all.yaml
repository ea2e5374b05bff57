# Every method on fold 0 of Decathlon task 4, with equal training time. Needs --data.
name: msd-hippocampus
dataset:
  ontology:
    tree: {hippocampus: {anterior: 1, posterior: 2}}
split: {run: [0], validation: 0.05, group_by_subject: false}
training: {minutes: 3}
network_params: {view: sagittal, search_radius: 4} # the second is ma-fcn's
methods:
  - all
  - {name: ants-jlf, params: {patch_radius: 2, search_radius: 1}}
