# Sun's gates against the backbone and against concatenation, on whole brains at 2 mm. Needs --data.
# Every network has the same recipe, steps and repeats.
split: {run: [0], validation: 0}
dataset: {}
prepare: {spacing: 2}
repeats: 3
atlases: {count: 8}
training: {steps: 250}
methods: [unet, ac-unet, ag-unet]
