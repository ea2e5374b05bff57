# A network for fine-tuning.yaml to start from. Needs --data, the folder of MICCAI 2012.
# It learns from nine of the ten people there who are not in Mindboggle.
name: miccai2012-outside-mindboggle
dataset: {images: "11{id}_SS.nii.gz", label_maps: "11{id}_glm.nii.gz"}
split: {test: 0.1, validation: 0}
prepare: {spacing: 2}
network_params: {patch: [24, 24, 24], batch_size: 2}
methods: [{name: unet, label: pre-trained, training: {steps: 1200}}]
