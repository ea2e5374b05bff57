# Every method on fold 0 of Decathlon task 4, sized for two cores, with equal training time.
name: msd-hippocampus
dataset:
  subjects: consecutive-pairs # cases 2k-1 and 2k are one person; give the folder with --data
  ontology:
    tree: {hippocampus: {anterior: 1, posterior: 2}}
split: {folds: 5, run: [0], seed: 12345, validation: 0.05, group_by_subject: false}
atlases: {count: 10}
training: {minutes: 3, validations: 3}
methods:
  - atlas-net
  - name: unet
    params: &volume
      <<: &short {loss: dice-ce, optimizer: adamw, learning_rate: 0.003, schedule: cosine}
      channels: 16
      patch: [32, 48, 32]
      batch_size: 2
  - {name: fcn, params: *volume}
  - {name: rfcn, params: *volume}
  - {name: attention-unet, params: *volume}
  - {name: ag-fcn, params: *volume}
  - {name: ag-unet, params: *volume}
  - {name: ag-rfcn, params: *volume}
  - {name: ag-aunet, params: *volume}
  - {name: am-fcn, params: *volume}
  - {name: am-unet, params: *volume}
  - {name: ac-fcn, params: *volume}
  - {name: ac-unet, params: *volume}
  - {name: dynunet, params: *volume}
  - {name: ohsr-unet, params: *volume}
  - {name: ohsr-dynunet, params: *volume}
  - name: deepnat
    params: &patchwise
      <<: *short
      channels: 16
      kernel_radii: [1, 1, 1]
      dense: [64, 32]
      patch: [24, 32, 24]
      batch_size: 2
  - {name: ag-deepnat, params: *patchwise}
  - name: fcn-se-unet
    params: &pathway {<<: *short, channels: 16, batch_size: 2, overlap: 0.25}
  - {name: fcn-se, params: *pathway, atlases: {count: 3}}
  - {name: fcn-se-gan, params: *pathway, atlases: {count: 3}}
  - {name: ma-fcn, params: {<<: *pathway, search_radius: 4}}
  - name: unet-2d
    params: &planar {<<: *short, channels: 16, view: sagittal, patch: [48, 32], batch_size: 16}
  - {name: unet-plus-plus, params: *planar}
  - {name: hierarchical-attention, params: *planar}
  - {name: acenet, params: {<<: *planar, kernel_radius: 1, neighbours: 3}}
  - {name: quicknat, params: {<<: *short, channels: 16, kernel_radius: 1, patch: [48, 48]}}
  - {name: majority-vote, atlases: {count: 20}}
  - {name: map, atlases: {count: 20}}
  - {name: lwv, atlases: {count: 20}}
  - {name: pbm, atlases: {count: 20}}
  - {name: jlf, atlases: {count: 20}}
  - {name: spbm, atlases: {count: 20}}
  - {name: staple, atlases: {count: 20}}
  - {name: ants-jlf, atlases: {count: 20}, params: {patch_radius: 2, search_radius: 1}}
