# Tissue class, side, lobe and structure. The lobes are model-labelled, from the structures' names.
grey matter:
  left:
    frontal: [105, 113, 119, 121, 125, 137, 141, 143, 147, 151, 153, 163, 165, 179, 183, 187, 191, 193, 205]
    parietal: [107, 149, 169, 175, 177, 195, 199]
    occipital: [109, 115, 129, 135, 145, 157, 161, 197]
    temporal: [123, 133, 155, 181, 185, 201, 203, 207]
    limbic: [32, 48, 101, 117, 139, 167, 171]
    insula: [103, 173]
    deep nuclei: [30, 37, 56, 58, 60, 75]
    cerebellum: [39]
  right:
    frontal: [104, 112, 118, 120, 124, 136, 140, 142, 146, 150, 152, 162, 164, 178, 182, 186, 190, 192, 204]
    parietal: [106, 148, 168, 174, 176, 194, 198]
    occipital: [108, 114, 128, 134, 144, 156, 160, 196]
    temporal: [122, 132, 154, 180, 184, 200, 202, 206]
    limbic: [31, 47, 100, 116, 138, 166, 170]
    insula: [102, 172]
    deep nuclei: [23, 36, 55, 57, 59, 76]
    cerebellum: [38]
  midline:
    vermis: [71, 72, 73]
white matter:
  left:
    cerebrum: [45, 62]
    cerebellum: [41]
  right:
    cerebrum: [44, 61]
    cerebellum: [40]
  midline:
    brain stem: [35]
    optic chiasm: [69]
fluid:
  left:
    ventricles: [50, 52]
  right:
    ventricles: [49, 51]
  midline:
    ventricles: [4, 11]
    CSF: [46]
