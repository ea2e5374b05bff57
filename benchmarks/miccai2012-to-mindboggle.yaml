# Models of MICCAI 2012 and their ensembles, also tested on Mindboggle's left and right cortex.
# Needs --data, and --set test_on.mindboggle-oasis20.path=FOLDER.
name: miccai2012
dataset: {}
test_on:
  - name: mindboggle-oasis20
    ids: {1002-1035: left cortex, 2002-2035: right cortex}
    predicted_ids: {101-207/2: left cortex, 100-206/2: right cortex}
methods: [majority-vote, jlf, learned-fusion, atlas-net, ensemble]
