"""A seeded synthetic head, for trying the platform with no data. It is not anatomy."""

from pathlib import Path

import numpy as np
import yaml
from scipy import ndimage

from atlasbench.imaging.classes import to_classes
from atlasbench.imaging.formats import write_volume
from atlasbench.imaging.intensities import normalise
from atlasbench.imaging.volumes import Image, LabelMap
from atlasbench.io.files import atomically
from atlasbench.spec.keys import PhantomSpec
from atlasbench_registry import Atlases, Case, Example, Floats, Ontology, Shape, Task

_VERSION = 1

# The ids are sparse, as FreeSurfer's are.
_TREE = {
    "grey matter": {
        "cortex": {"cortex": 3},
        "limbic": {
            "left hippocampus": 17,
            "right hippocampus": 53,
            "left amygdala": 18,
            "right amygdala": 54,
        },
    },
    "white matter": {"cerebral": {"white matter": 2}},
    "fluid": {"ventricles": {"ventricle": 4}},
}
PHANTOM_LABELS = {
    label: name
    for tissue in _TREE.values()
    for group in tissue.values()
    for name, label in group.items()
}

# Label, intensity, centre and radii in a field of view from -1 to 1; later ones cover earlier ones.
# Hippocampus and amygdala touch and are equally bright, so only position tells them apart.
_ELLIPSOIDS = (
    (0, 0.85, (0, 0, 0), (0.92, 0.92, 0.92)),
    (0, 0.12, (0, 0, 0), (0.84, 0.85, 0.84)),
    (3, 0.55, (0, 0, 0), (0.76, 0.78, 0.76)),
    (2, 0.95, (0, 0, 0), (0.60, 0.65, 0.60)),
    (4, 0.20, (0, 0, 0.22), (0.16, 0.36, 0.15)),
    (17, 0.62, (-0.28, -0.12, -0.16), (0.16, 0.30, 0.16)),
    (53, 0.62, (0.28, -0.12, -0.16), (0.16, 0.30, 0.16)),
    (18, 0.62, (-0.26, 0.22, -0.16), (0.16, 0.15, 0.16)),
    (54, 0.62, (0.26, 0.22, -0.16), (0.16, 0.15, 0.16)),
)


def make_head(size: int, seed: int, index: int) -> tuple[Image, LabelMap]:
    """One subject, `size` voxels wide and high and a fifth longer."""
    rng = np.random.default_rng([seed, index])
    shape = (size, round(size * 1.2), size)
    position = np.stack(np.meshgrid(*(np.linspace(-1, 1, n) for n in shape), indexing="ij"))
    position = np.tensordot(np.eye(3) + rng.normal(0, 0.035, (3, 3)), position, 1)
    position += np.stack([rng.normal(0, 0.03) + 0.05 * _smooth(rng, shape, 5) for _ in range(3)])
    labels, clean = np.zeros(shape, np.uint8), np.zeros(shape)
    for label, intensity, centre, radii in _ELLIPSOIDS:
        inside = (((position.T - centre) / radii) ** 2).sum(-1).T <= 1
        labels[inside], clean[inside] = label, intensity
    biased = ndimage.gaussian_filter(clean, 0.5) * np.exp(0.12 * _smooth(rng, shape, 3))
    noisy = np.hypot(biased + rng.normal(0, 0.04, shape), rng.normal(0, 0.04, shape))
    image = (noisy * rng.uniform(200, 2000)).astype(np.float32)
    affine = np.diag([160 / size] * 3 + [1.0])
    return Image(image, affine), LabelMap(labels, affine)


def write_phantom(spec: PhantomSpec, parent: Path) -> tuple[Path, Path]:
    """Write the dataset unless it is there, and return its manifest and its ontology."""
    folder = parent / f"synthetic-phantom-v{_VERSION}-{spec.cases}-{spec.size}-{spec.seed}"
    manifest, ontology = folder / "manifest.csv", folder / "ontology.yaml"
    if not manifest.is_file():
        lines = ["id,image,label"]
        for index in range(spec.cases):
            case = f"synthetic-{index:03}"
            image, labels = make_head(spec.size, spec.seed, index)
            write_volume(image, folder / "images" / f"{case}.nii.gz")
            write_volume(labels, folder / "labels" / f"{case}.nii.gz")
            lines.append(f"{case},images/{case}.nii.gz,labels/{case}.nii.gz")
        ontology.write_text(yaml.safe_dump(_TREE, sort_keys=False))
        with atomically(manifest) as partial:
            partial.write_text("\n".join(lines) + "\n")
    return manifest, ontology


def tissue_example(index: int, atlases: int = 0, size: int = 16) -> Example:
    """A head with background, white matter and cortex. Its atlases are itself, shifted."""
    head, labels = make_head(size, 0, index)
    image, classes = normalise(head).array, to_classes(labels.array, (0, 2, 3))
    given = Atlases.none(image.shape)
    if atlases:
        images, maps = (
            np.stack([np.roll(array, (-1) ** n, n % 3) for n in range(atlases)])
            for array in (image, classes)
        )
        given = Atlases(tuple(map(str, range(atlases))), images, maps)
    return Example(Case(str(index), image, (1.0, 1.0, 1.0), given), classes)


def tissue_task(atlases: int = 0) -> Task:
    ontology = Ontology(((), ("brain", "white matter"), ("brain", "cortex")))
    names = ("background", "white matter", "cortex")
    return Task(names, (16, 19, 16), (1.0, 1.0, 1.0), atlases, ontology)


def _smooth(rng: np.random.Generator, shape: Shape, knots: int) -> Floats:
    field: Floats = ndimage.zoom(rng.normal(size=(knots,) * 3), np.divide(shape, knots), order=3)
    return field
