# Any whole brains on degraded test scans, at 2 mm and sized for two cores. Needs --data.
# For learning curves, add: --set stress=[] --set split.labelled=[2,5,10]
split: {test: 0.3, validation: 0, labelled: [10]} # each test scan is segmented seven times
dataset: {}
prepare: {spacing: 2}
atlases: {count: 8}
stress: [noise, bias-field, thick-slices, motion, contrast, rotation]
training: {steps: 250}
methods: [jlf, unet, atlas-net]
