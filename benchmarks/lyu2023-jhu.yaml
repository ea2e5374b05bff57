# Lyu et al. 2023 on the 18 JHU adult atlases. Needs a GPU, --data, and MRICloud's lookup table:
#   --set dataset.ontology.path=TABLE
# For Table 3's Type I rows, run again under labels of their own:
#   --set dataset.ontology.mricloud=I --methods ohsr-unet --set methods.0.label=ohsr-unet-type-i
# The labels are the 276 that the 283-label table places; the paper scores 282 of 289.
name: lyu2023-jhu
dataset:
  ontology: {path: multilevel_lookup_table.txt, mricloud: II}
  labels: [
    1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20, 21, 22, 23, 24, 25,
    26, 27, 28, 29, 30, 31, 32, 33, 34, 35, 36, 37, 38, 39, 40, 41, 42, 43, 44, 45, 46, 47, 48,
    49, 50, 51, 52, 53, 54, 55, 56, 57, 58, 59, 60, 61, 62, 63, 64, 65, 66, 67, 68, 69, 70, 71,
    72, 73, 74, 75, 76, 77, 78, 79, 80, 81, 82, 83, 84, 85, 86, 87, 88, 89, 90, 91, 92, 93, 94,
    95, 96, 97, 98, 99, 100, 101, 102, 103, 104, 105, 106, 107, 108, 109, 110, 111, 112, 113,
    114, 115, 116, 117, 118, 119, 120, 121, 122, 123, 124, 125, 126, 127, 128, 129, 130, 131,
    132, 133, 134, 135, 136, 137, 138, 139, 140, 141, 142, 143, 144, 145, 146, 147, 148, 149,
    150, 151, 152, 153, 154, 155, 156, 157, 158, 159, 160, 161, 162, 165, 166, 167, 168, 169,
    170, 171, 172, 173, 174, 175, 176, 177, 178, 179, 180, 181, 182, 183, 184, 185, 186, 187,
    188, 189, 190, 191, 192, 193, 194, 195, 196, 197, 198, 199, 200, 201, 202, 203, 204, 205,
    206, 207, 208, 209, 210, 211, 212, 213, 214, 215, 216, 217, 218, 219, 220, 221, 222, 223,
    224, 225, 226, 227, 228, 229, 230, 231, 232, 233, 234, 235, 236, 237, 238, 239, 240, 241,
    242, 243, 244, 245, 246, 247, 252, 253, 255, 256, 257, 258, 259, 260, 261, 262, 263, 264,
    265, 266, 267, 268, 269, 270, 271, 272, 273, 274, 275, 276, 277, 278, 279, 280, 281, 282,
    283,
  ]
split: {test: 0.44, validation: 0.2} # 8, 2 and 8 scans
training: {recipe: own, steps: 30000, validations: 30}
methods:
  - name: unet
    params: &recipe
      patch: [96, 112, 96]
      batch_size: 4
      loss: dice-ce
      learning_rate: 0.0005
      schedule: poly
  - {name: dynunet, params: *recipe}
  - {name: ohsr-unet, params: {<<: *recipe, positives: nearest}}
  - {name: ohsr-dynunet, params: {<<: *recipe, positives: nearest}}
  - quicknat
