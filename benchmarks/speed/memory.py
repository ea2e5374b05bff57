"""The peak memory of networks' tasks, from whole runs of the `whole-brain` spec in a new home.

`cases` trains on 20 and on 200 phantoms, each with three atlases. `classes` segments a 1 mm brain
of miccai2012 whose structures are cut into 283 classes.
"""

import harness

import tempfile
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

import atlasbench
from atlasbench.data.phantom import write_phantom
from atlasbench.io.home import Home
from atlasbench.spec.keys import PhantomSpec
from atlasbench.tracking.client import connect

CLASSES = 283


def peaks(home: Path, data: Path, methods: list[str], **keys: Any) -> list[dict[str, Any]]:
    keys = {"training.validations": 1} | keys
    board = atlasbench.run("whole-brain", data=data, methods=methods, overrides=keys, home=home)
    client = connect(Home(home))
    return [
        {"method": row.method, "recipe": row.recipe}
        | {f"{stage} MB": metrics[f"memory_mb/{stage}"] for stage in ("train", "predict")}
        for row in board.itertuples()
        for metrics in [client.get_run(row.run_id).data.metrics]
    ]


def with_more_cases(folder: Path) -> None:
    """In 400 steps of three patches, all but a few of 200 cases are drawn."""
    manifest, _ = write_phantom(PhantomSpec(cases=204, size=80), folder)
    keys = {"split.test": 0.01, "split.validation": 0.01, "training.steps": 400}
    harness.show(
        [
            {"cases": cases} | row
            for cases in (20, 200)
            for row in peaks(
                folder / f"home-{cases}", manifest, ["fcn-se"], **keys, **{"training.cases": cases}
            )
        ]
    )


def with_many_classes(folder: Path, data: Path) -> None:
    lines, ids = ["id,image,label,split"], np.empty(0)
    for name, part in zip(range(1000, 1005), ["train"] * 4 + ["test"], strict=True):
        source: Any = nib.load(data / "miccai2012" / f"{name}_glm.nii.gz")
        labels = np.asarray(source.dataobj).astype(np.int32)
        # Every third layer of voxels has its own copy of each structure.
        cut = 3 * labels + np.arange(labels.shape[2]) % 3
        if not len(ids):
            ids = np.argsort(-np.bincount(cut[labels > 0]))[: CLASSES - 1]
        nib.save(
            nib.Nifti1Image(np.where(np.isin(cut, ids), cut, 0).astype(np.int16), source.affine),
            folder / f"{name}.nii",
        )
        lines.append(f"{name},{data / 'miccai2012' / f'{name}_SS.nii.gz'},{name}.nii,{part}")
    manifest = folder / "manifest.csv"
    manifest.write_text("\n".join(lines))
    keys = {"split.validation": 0, "training.steps": 2, "atlases.count": 3}
    networks = ["unet", "ag-unet", "fcn-se", "hierarchical-attention", "atlas-net"]
    rows = peaks(folder / "home", manifest, networks, **keys)
    keys |= {"training.recipe": "own", "network_params.channels": 16}
    harness.show(rows + peaks(folder / "own", manifest, ["unet"], **keys))


if __name__ == "__main__":
    given = harness.arguments(__doc__, "cases", "classes")
    with tempfile.TemporaryDirectory(prefix="atlasbench-memory-") as name:
        if given.mode == "cases":
            with_more_cases(Path(name))
        else:
            with_many_classes(Path(name), given.data.absolute())
