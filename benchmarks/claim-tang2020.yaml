# Tang's selection of atlas features against ma-fcn, on whole brains at 2 mm. Needs --data.
# Both have the same recipe, steps, repeats and atlases, of which ma-fcn picks three for each patch.
split: {run: [0], validation: 0}
dataset: {}
prepare: {spacing: 2}
repeats: 3
atlases: {count: 6}
training: {steps: 250}
methods: [ma-fcn, fcn-se]
