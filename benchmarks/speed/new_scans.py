"""How scans that are unlike the training scans fare.

`skulls` tests five brains as they are, in a made-up head, and in that head as MP2RAGE shows it,
after training on stripped brains or on made-up heads. `flags` counts how often `predict` doubts
good scans and spoilt ones.
"""

import harness

import tempfile
import warnings
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml

import atlasbench
from atlasbench.data.layouts import read_layout
from atlasbench.imaging.formats import read_image, read_labels, write_volume
from atlasbench.imaging.volumes import Image, LabelMap
from atlasbench.spec.keys import DatasetSpec
from made_up_heads import as_mp2rage, with_head

TRAINED, TESTED = 8, 5
UNET = {"name": "unet", "training": {"recipe": "whole-brain", "steps": 300, "validations": 1}}


def scans_of(folder: Path) -> tuple[list[Any], list[Any], list[int]]:
    """The training cases, the test cases and the scored ids."""
    listing = read_layout(folder, DatasetSpec())
    cases, ids = (
        sorted(listing.cases, key=lambda case: case.id),
        sorted({*listing.label_names} - {0}),
    )
    tested = [case for case in cases if case.part == "test"] or cases[len(cases) // 2 :]
    return [case for case in cases if case not in tested][:TRAINED], tested, ids


def read(case: Any) -> tuple[Image, LabelMap]:
    return read_image(case.image).canonical(), read_labels(case.label).canonical()


def run(
    folder: Path, scans: Iterable[tuple[str, Image, LabelMap]], ids: list[int], **spec: Any
) -> pd.DataFrame:
    """The scores of the scans whose names do not start with `train`."""
    lines = ["id,image,label,split"]
    for name, image, labels in scans:
        write_volume(image, folder / f"{name}.nii")
        write_volume(labels, folder / f"{name}_seg.nii")
        lines.append(f"{name},{name}.nii,{name}_seg.nii,{'train' if 'train' in name else 'test'}")
    (folder / "manifest.csv").write_text("\n".join(lines))
    spec |= {"dataset": {"path": "manifest.csv", "labels": ids}, "split": {"validation": 0}}
    spec |= {"atlases": {"count": 3}, "network_params": {"channels": 16}}
    (folder / "spec.yaml").write_text(yaml.safe_dump(spec | {"report": {"images": False}}))
    atlasbench.run(folder / "spec.yaml", home=folder / "home")
    return atlasbench.results(home=folder / "home")


def skulls(folder: Path, data: Path) -> None:
    rows = []
    for name, trained_on, methods in (
        ("miccai2012", "stripped", ["majority-vote", UNET]),
        ("miccai2012", "head", ["majority-vote", UNET]),
        ("mindboggle-oasis20", "stripped", ["majority-vote"]),
    ):
        training, tested, ids = scans_of(data / name)

        def scans(training: Any, tested: Any, on: str) -> Iterable[tuple[str, Image, LabelMap]]:
            for case in training:
                yield f"train-{case.id}", *(with_head(*read(case)) if on == "head" else read(case))
            for case in tested[:TESTED]:
                head, labels = with_head(*(own := read(case)))
                yield from ((f"stripped-{case.id}", *own), (f"head-{case.id}", head, labels))
                if on == "stripped":
                    yield f"mp2rage-{case.id}", as_mp2rage(head), labels

        own, made = folder / f"{name}-{trained_on}", scans(training, tested, trained_on)
        scores = run(own, made, ids, methods=methods, prepare={"spacing": 1.5})
        by_case = scores.groupby(["method", "case"], as_index=False)["dice"].mean()
        by_case["kind"] = by_case["case"].str.partition("-")[0]
        table = by_case.pivot_table("dice", "method", "kind").reset_index()
        rows += [{"data": name, "trained on": trained_on} | row for row in table.to_dict("records")]
        harness.show(rows)


def spoilt(image: Image, elsewhere: Image) -> dict[str, Image]:
    values = image.array
    inside = values > values.min()
    height = np.flatnonzero(inside.any((0, 1)))
    inverted = np.where(inside, 1.1 * np.percentile(values, 99.9) - values, 0).clip(0)
    return {
        "inverted": Image(inverted.astype(np.float32), image.affine),
        "cut": Image(values[:, :, : int(np.percentile(height, 70))], image.affine),
        "elsewhere": elsewhere,
    }


def flags(folder: Path, data: Path) -> None:
    head, rows = read_image(data / "heads/head_t1.nii.gz").canonical(), []
    face = [Image(head.array[:, 60 + 10 * n :, : 50 + 4 * n], head.affine) for n in range(TESTED)]
    crops = [
        Image(head.array[30 + 20 * n :][:40, 150:206, 5:45], head.affine) for n in range(TESTED)
    ]
    for name, method, spacing, others in (
        ("miccai2012", UNET, 2, face),
        ("mindboggle-oasis20", "majority-vote", 2, face),
        ("Task04_Hippocampus", "majority-vote", None, crops),
    ):
        (training, tested, ids), own = scans_of(data / name), folder / name
        made = [(f"train-{case.id}", *read(case)) for case in training]
        run(
            own,
            [*made, ("test", *read(tested[0]))],
            ids,
            methods=[method],
            prepare={"spacing": spacing},
        )
        for case in tested:
            write_volume(read(case)[0], own / f"new/good-{case.id}.nii")
        for case, other in zip(tested, others, strict=False):
            for kind, image in spoilt(read(case)[0], other).items():
                write_volume(image, own / f"new/{kind}-{case.id}.nii")
        label = "unet" if method is UNET else "majority-vote"
        with suppress(atlasbench.WorkError):
            atlasbench.predict(label, own / "new", own / "out", home=own / "home")
        checks = pd.read_csv(own / "out/checks.csv")
        by_kind = (checks["status"] != "ok").groupby(checks["case"].str.partition("-")[0])
        counts = {kind: f"{each.sum()} of {len(each)}" for kind, each in by_kind}
        rows.append({"data": name, "method": label} | counts)
        harness.show(rows)


if __name__ == "__main__":
    given = harness.arguments(__doc__, "skulls", "flags")
    warnings.simplefilter("ignore", atlasbench.InputWarning)
    with tempfile.TemporaryDirectory(prefix="atlasbench-new-scans-") as scratch:
        {"skulls": skulls, "flags": flags}[given.mode](Path(scratch), given.data.absolute())
