# The boards of `standard`, with each paper's widths, full budgets and three repeats.
# THIS SUITE HAS NOT BEEN RUN. It needs GPUs, whose memory decides the patches, and nnU-Net.
split: {validation: 0}
repeats: 3
training: {steps: 30000, device: gpu}
methods:
  - all
  - {name: ensemble, params: {members: [learned-fusion, atlas-net]}}
  - {name: nnunet, training: {steps: 250000}}
datasets:
  - name: msd-hippocampus
    path: Task04_Hippocampus
    ontology: {tree: {hippocampus: {anterior: 1, posterior: 2}}}
    split: {run: [0]}
    network_params: {view: sagittal}
  - name: miccai2012
    path: miccai2012
    ontology: ontologies/miccai2012.yaml
  - name: mindboggle-oasis20
    path: mindboggle-oasis20
    ontology: ontologies/mindboggle.yaml
    split: {test: 0.5}
  - name: mouse-fvb
    path: mouse-fvb
    ontology: ontologies/mouse-fvb.yaml
    split: {test: 0.5}
