"""Segments the hospital scans of `clinical` by `jlf`, with the atlases of miccai2012.

It compares each brain mask with the publishers', and the volumes of scans of one person.
"""

import harness

import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import atlasbench
from atlasbench.imaging.formats import read_image, read_labels
from atlasbench.imaging.resampling import Transform
from atlasbench.registration.rigid import motion_between


def exported_jlf(brains: Path, folder: Path) -> Path:
    """As a run with no spec sets it up, but tested on one scan."""
    table = pd.read_csv(brains / "demographics.csv").rename(columns={"group": "split"})
    table = table.drop(table.query("split == 'test'").index[1:])[["id", "split"]]
    for column, ending in (("image", "SS"), ("label", "glm")):
        table[column] = [brains / f"{case}_{ending}.nii.gz" for case in table["id"]]
    table.to_csv(manifest := folder / "brains.csv", index=False)
    keys = {"dataset.label_table": str(brains / "itksnap_labels.txt"), "report.images": False}
    (run_id,) = atlasbench.run(manifest, methods=["jlf"], overrides=keys)["run_id"]
    return atlasbench.export(run_id, folder / "jlf.atlasbench")


def beside_the_publishers(scan: Path, data: Path, output: Path) -> dict[str, Any]:
    """Their mask is carried from the session's T1w, and counts where that covers the scan."""
    name = scan.name.removesuffix(".nii.gz")
    first = f"{name.rpartition('_')[0]}_T1w"
    theirs = read_labels(data / f"clinical-masks/{first}_mask.nii.gz").canonical()
    ours = read_labels(output / f"masks/{name}_mask.nii.gz").canonical()
    pair = (read_image(path).canonical() for path in (scan, scan.with_name(f"{first}.nii.gz")))
    motion = np.eye(4) if name == first else motion_between(*pair)
    carried = Transform(ours.grid.shape, np.linalg.solve(theirs.affine, motion @ ours.affine))
    seen = carried.covered(theirs.grid.shape)
    own, other = ours.array[seen] > 0, carried.pull_labels(theirs.array)[seen] > 0
    both = (own & other).sum()
    return {"mask's Dice": 2 * both / (own.sum() + other.sum()), "of theirs": both / other.sum()}


def agreement(volumes: pd.DataFrame, first: str, second: str) -> dict[str, Any]:
    """Over the structures that neither field of view cuts."""
    whole = volumes.query("structure_status != 'cut'")
    table = whole.pivot_table("volume_mm3", "label", "case")[[first, second]].dropna()
    own, other = table[first], table[second]
    return {
        "scan": second,
        "against": first,
        "structures": len(table),
        "total %": 100 * (other.sum() / own.sum() - 1),
        "median %": 100 * ((other - own).abs() / table.mean(axis=1)).median(),
    }


def measure(data: Path, model: Path, output: Path) -> None:
    scans = sorted((data / "clinical").rglob("*.nii.gz"))
    stripped = sorted((data / "miccai2012").glob("11*_SS.nii.gz"))[:2]
    atlasbench.predict(model, stripped[0], output / "stripped")  # It compiles the kernels.
    a_brain = harness.timed(atlasbench.predict, model, stripped[1], output / "stripped")[1]
    seconds = [harness.timed(atlasbench.predict, model, scan, output)[1] for scan in scans]
    volumes, rows = atlasbench.predict(model, data / "clinical", output), []
    checks = pd.read_csv(output / "checks.csv").set_index("case")
    for scan, own in zip(scans, seconds, strict=True):
        name = scan.name.removesuffix(".nii.gz")
        cut = len(volumes.query("case == @name and structure_status == 'cut'"))
        row = {"scan": name, **checks.loc[name, ["status", "fit"]], "structures cut": cut}
        rows.append(
            row
            | beside_the_publishers(scan, data, output)
            | {"times a stripped scan": own / a_brain}
        )
    harness.show(rows)
    pairs = [(f"{name.rpartition('_')[0]}_T1w", name) for name in sorted(checks.index)]
    pairs += [(n, n.replace("ses-1", "ses-2")) for n in sorted(checks.index) if "ses-1" in n]
    harness.show([agreement(volumes, *pair) for pair in pairs if pair[0] != pair[1]])
    print(f"a stripped scan takes {a_brain:.1f} s")


if __name__ == "__main__":
    data = harness.arguments(__doc__).data.absolute()
    warnings.simplefilter("ignore", atlasbench.InputWarning)
    with tempfile.TemporaryDirectory(prefix="atlasbench-clinical-") as name:
        measure(data, exported_jlf(data / "miccai2012", Path(name)), Path(name, "segmented"))
