# Division, part and structure, model-labelled from the structures' names.
forebrain:
  pallium: [1, 14, 15, 16, 21, 34, 35, 36]
  basal nuclei: [3, 5, 19, 23, 25, 39]
  diencephalon: [7, 11, 27, 31]
midbrain: [9, 12, 13, 18, 29, 32, 33, 38]
hindbrain: [8, 17, 28, 37]
white matter: [2, 4, 6, 20, 22, 24, 26, 40]
ventricles: [10, 30]
