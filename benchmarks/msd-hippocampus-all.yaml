# Every method on fold 0 of Decathlon task 4, with equal training time. Needs --data.
name: msd-hippocampus
dataset:
  ontology:
    tree: {hippocampus: {anterior: 1, posterior: 2}}
split: {run: [0], validation: 0.05, group_by_subject: false}
training: {minutes: 3}
network_params: {view: sagittal, search_radius: 4} # the second is ma-fcn's
methods:
  - atlas-net
  - unet
  - fcn
  - rfcn
  - attention-unet
  - ag-fcn
  - ag-unet
  - ag-rfcn
  - ag-aunet
  - am-fcn
  - am-unet
  - ac-fcn
  - ac-unet
  - dynunet
  - ohsr-unet
  - ohsr-dynunet
  - deepnat
  - ag-deepnat
  - fcn-se-unet
  - fcn-se
  - fcn-se-gan
  - ma-fcn
  - unet-2d
  - unet-plus-plus
  - hierarchical-attention
  - acenet
  - quicknat
  - majority-vote
  - map
  - lwv
  - pbm
  - jlf
  - learned-fusion
  - spbm
  - staple
  - {name: ants-jlf, params: {patch_radius: 2, search_radius: 1}}
