"""Writes the datasets of a frozen home into `data/`, with the release's own phantom."""

import shutil
from pathlib import Path

import nibabel
import numpy as np
import yaml

from atlasbench.data.phantom import make_head

DATA = Path("data")
PARTS = ["train"] * 3 + ["validation", "test", "test"]
NETWORK = {"channels": 4, "patch": [16, 16, 16], "learning_rate": 0.01, "loss": "dice-ce"}
TOOL = """\
import shutil, sys
from pathlib import Path

what, first, second = sys.argv[1:]
if what == "train":
    shutil.copy(min(Path(first, "labelsTr").iterdir()), Path(second, "labels.nii.gz"))
else:
    shutil.copy(Path(first, "labels.nii.gz"), second)
"""


def save(name, array, affine):
    """In the axis order LIA, so that no reader can take RAS for granted."""
    image = nibabel.Nifti1Image(array, affine).as_reoriented(np.array([[0, -1], [2, 1], [1, -1]]))
    image.to_filename(DATA / f"{name}.nii.gz")


def in_parts(labels):
    """Cortex and white matter in many parts, for more classes than a narrow head has features."""
    x, y, z = np.indices(labels.shape)
    part = (x >= 8) + 2 * (z >= 8) + 4 * np.digitize(y, [7, 12])
    return np.where(np.isin(labels, (2, 3)), 100 * labels.astype(np.int16) + part, labels)


heads, parts = ["id,image,label,split,second,site"], ["id,image,label,split"]
for index, split in enumerate(PARTS):
    image, labels = make_head(16, 0, index)
    save(f"image{index}", image.array.round().astype(np.int16), image.affine)
    save(f"image{index}_second", (image.array.max() - image.array).astype(np.int16), image.affine)
    save(f"label{index}", labels.array, labels.affine)
    save(f"parts{index}", in_parts(labels.array).astype(np.int16), labels.affine)
    files = f"{index:03},image{index}.nii.gz"
    site = ("north", "south")[index % 2]
    heads.append(f"{files},label{index}.nii.gz,{split},image{index}_second.nii.gz,{site}")
    parts.append(f"{files},parts{index}.nii.gz,{split}")
(DATA / "manifest.csv").write_text("\n".join(heads))
(DATA / "parts.csv").write_text("\n".join(parts))

for tool, cases in (("tool", (4, 5)), ("half-a-tool", (4,))):
    (DATA / tool).mkdir()
    for case in cases:
        shutil.copy(DATA / "label0.nii.gz", DATA / tool / f"{case:03}.nii.gz")
(DATA / "tool.txt").write_text(TOOL)
spec = {
    "name": "heads",
    "dataset": {"path": "manifest.csv"},
    "plugins": ["old_plugins.py"],
    "training": {"steps": 20},
    "methods": [{"name": "unet", "params": NETWORK}]
    + [
        {"name": "precomputed", "label": tool, "params": {"path": tool}}
        for tool in ("tool", "half-a-tool")
    ],
}
(DATA / "spec.yaml").write_text(yaml.safe_dump(spec))
