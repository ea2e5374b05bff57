"""The labels of the papers' datasets, which come with no table that a program can read."""


def _left_then_right(first: int, structures: str) -> dict[int, str]:
    names = [f"{side} {name}" for name in structures.split(", ") for side in ("left", "right")]
    return dict(enumerate(names, first))


# Without the cerebellum (181) and the brainstem (182), which the papers do not score.
LPBA40 = {
    **_left_then_right(
        21,
        "superior frontal gyrus, middle frontal gyrus, inferior frontal gyrus, precentral gyrus, "
        "middle orbitofrontal gyrus, lateral orbitofrontal gyrus, gyrus rectus",
    ),
    **_left_then_right(
        41,
        "postcentral gyrus, superior parietal gyrus, supramarginal gyrus, angular gyrus, precuneus",
    ),
    **_left_then_right(
        61, "superior occipital gyrus, middle occipital gyrus, inferior occipital gyrus, cuneus"
    ),
    **_left_then_right(
        81,
        "superior temporal gyrus, middle temporal gyrus, inferior temporal gyrus, "
        "parahippocampal gyrus, lingual gyrus, fusiform gyrus",
    ),
    **_left_then_right(101, "insular cortex"),
    **_left_then_right(121, "cingulate gyrus"),
    **_left_then_right(161, "caudate, putamen, hippocampus"),
}

NIREP = _left_then_right(
    1,
    "occipital lobe, cingulate gyrus, insula, temporal pole, superior temporal gyrus, "
    "inferotemporal region, parahippocampal gyrus, frontal pole, superior frontal gyrus, "
    "middle frontal gyrus, inferior frontal gyrus, orbital frontal gyrus, precentral gyrus, "
    "superior parietal lobule, inferior parietal lobule, postcentral gyrus",
)

HARP = _left_then_right(1, "hippocampus")

_FREESURFER_SIDES = {
    "cerebral white matter": (2, 41),
    "cerebral cortex": (3, 42),
    "lateral ventricle": (4, 43),
    "inferior lateral ventricle": (5, 44),
    "cerebellar white matter": (7, 46),
    "cerebellar cortex": (8, 47),
    "thalamus": (10, 49),
    "caudate": (11, 50),
    "putamen": (12, 51),
    "pallidum": (13, 52),
    "hippocampus": (17, 53),
    "amygdala": (18, 54),
    "accumbens": (26, 58),
    "ventral diencephalon": (28, 60),
    "vessel": (30, 62),
    "choroid plexus": (31, 63),
}
FREESURFER = {
    label: f"{side} {name}"
    for name, ids in _FREESURFER_SIDES.items()
    for side, label in zip(("left", "right"), ids, strict=True)
} | {
    14: "third ventricle",
    15: "fourth ventricle",
    16: "brainstem",
    24: "CSF",
    72: "fifth ventricle",
    77: "white matter hypointensities",
    85: "optic chiasm",
}

# The 31 cortical regions of the Desikan-Killiany-Tourville protocol, by their FreeSurfer ids.
_DKT31 = (
    "caudal anterior cingulate, caudal middle frontal, cuneus, entorhinal, fusiform, "
    "inferior parietal, inferior temporal, isthmus cingulate, lateral occipital, "
    "lateral orbitofrontal, lingual, medial orbitofrontal, middle temporal, parahippocampal, "
    "paracentral, pars opercularis, pars orbitalis, pars triangularis, pericalcarine, "
    "postcentral, posterior cingulate, precentral, precuneus, rostral anterior cingulate, "
    "rostral middle frontal, superior frontal, superior parietal, superior temporal, "
    "supramarginal, transverse temporal, insula"
)
DKT31 = {
    first + label: f"{side} {name}"
    for side, first in (("left", 1000), ("right", 2000))
    for label, name in zip((2, 3, *range(5, 32), 34, 35), _DKT31.split(", "), strict=True)
}
