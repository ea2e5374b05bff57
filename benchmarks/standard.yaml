# Every method on four datasets, at their own spacing, with equal steps.
# It trains on CPUs, so that every machine sizes the networks alike.
split: {validation: 0}
training: {steps: 300, device: cpu, cpus: 1}
methods:
  - all
  - {name: ensemble, params: {members: [learned-fusion, atlas-net]}}
  - {name: nnunet, skip: "it is built for 250,000 steps on a GPU, and is in the suite standard-gpu"}
datasets:
  - name: msd-hippocampus
    path: Task04_Hippocampus
    ontology: {tree: {hippocampus: {anterior: 1, posterior: 2}}}
    split: {run: [0]}
    network_params: {view: sagittal}
    reference: reference/msd-hippocampus.json.gz
  - name: miccai2012
    path: miccai2012
    ontology: ontologies/miccai2012.yaml
    # Scaled up from parts of one training brain with 14 atlases. Here they would get 20 or 30.
    methods: &too-slow
      - {name: ants-jlf, skip: "it takes hours for each human brain"}
      - {name: spbm, skip: "it takes over five minutes for each human brain"}
      - {name: staple, skip: "it takes three minutes or more for each human brain"}
  - name: mindboggle-oasis20
    path: mindboggle-oasis20
    ontology: ontologies/mindboggle.yaml
    reference: reference/mindboggle-oasis20.json.gz
    split: {test: 0.5}
    methods: *too-slow
  - name: mouse-fvb
    path: mouse-fvb
    ontology: ontologies/mouse-fvb.yaml
    reference: reference/mouse-fvb.json.gz
    split: {test: 0.5}
