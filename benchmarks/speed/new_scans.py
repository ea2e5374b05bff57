"""How scans that are unlike the training scans fare.

`skulls` tests five brains as they are, in a made-up head, and in that head as MP2RAGE shows it,
after training on stripped brains or on made-up heads. `flags` shows how well the verdict of
`predict` foretells Dice, on spoilt copies of labelled scans.
"""

import harness

import tempfile
import warnings
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml
from scipy import ndimage

import atlasbench
from atlasbench.data.layouts import read_layout
from atlasbench.imaging.classes import to_classes
from atlasbench.imaging.formats import read_image, read_labels, write_volume
from atlasbench.imaging.metrics import mean_dice
from atlasbench.imaging.resampling import resample_labels
from atlasbench.imaging.volumes import Image, LabelMap
from atlasbench.spec.keys import DatasetSpec
from made_up_heads import as_mp2rage, in_sequence, in_slices, with_head

TRAINED, TESTED = 8, 5
UNET = {"name": "unet", "training": {"recipe": "whole-brain", "steps": 300, "validations": 1}}


def scans_of(folder: Path, trained: int = TRAINED) -> tuple[list[Any], list[Any], list[int]]:
    """The training cases, the test cases and the scored ids."""
    listing = read_layout(folder, DatasetSpec())
    cases, ids = (
        sorted(listing.cases, key=lambda case: case.id),
        sorted({*listing.label_names} - {0}),
    )
    tested = [case for case in cases if case.part == "test"] or cases[len(cases) // 2 :]
    return [case for case in cases if case not in tested][:trained], tested, ids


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


def spoilt(
    image: Image, labels: LabelMap, elsewhere: Image
) -> Iterator[tuple[str, Image, LabelMap]]:
    """Each kind of copy, with the labels that are true of it."""
    values, rng = image.array, np.random.default_rng(0)
    inside, white = values > 0, np.percentile(values[values > 0], 85)

    def changed(new: np.ndarray) -> Image:
        return Image((np.abs(new) * inside).astype(np.float32), image.affine)

    yield "clean", image, labels
    for sequence in ("spin-echo T1", "T2", "FLAIR"):
        head, truth = with_head(image, labels, sequence=sequence)
        yield f"{sequence} head", in_slices(head, 3), truth
    yield "stripped T2", in_sequence(image, "T2"), labels
    yield "10 mm slices", in_slices(image, 10), labels
    for share in (0.3, 1):
        yield (
            f"noise of {share:.0%}",
            changed(values + rng.normal(0, share * white, values.shape)),
            labels,
        )
    yield "ghosts", changed(values + np.roll(values, 12, 1) + np.roll(values, -15, 0)), labels
    top = int(np.percentile(np.flatnonzero(inside.any((0, 1))), 70))
    yield (
        "cut",
        Image(values[:, :, :top], image.affine),
        LabelMap(labels.array[:, :, :top], labels.affine),
    )
    order = np.concatenate(
        sorted(np.array_split(range(values.shape[1]), 8), key=lambda _: rng.random())
    )
    yield (
        "shuffled slabs",
        Image(values[:, order], image.affine),
        LabelMap(labels.array[:, order], labels.affine),
    )
    blobs = ndimage.gaussian_filter(rng.normal(size=values.shape), 3)
    yield "blobs in its outline", changed(3 + blobs / blobs.std()), labels
    yield "a face", elsewhere, LabelMap(np.zeros(elsewhere.grid.shape, "u1"), elsewhere.affine)


def flags(folder: Path, data: Path, scans: int) -> None:
    """With `scans` below 0, it spoils training scans that are no atlases."""
    head = read_image(data / "heads/head_t1.nii.gz").canonical()
    (training, tested, ids), rows = scans_of(data / "miccai2012", TRAINED + max(0, -scans)), []
    training, tested = training[:TRAINED], tested[:scans] if scans > 0 else training[TRAINED:]
    made = [*((f"train-{case.id}", *read(case)) for case in training), ("test", *read(tested[0]))]
    run(folder, made, ids, methods=["jlf"], prepare={"spacing": 1.5})
    model = atlasbench.export("jlf", folder / "jlf.atlasbench", home=folder / "home")
    for number, case in enumerate(tested):
        face = Image(head.array[:, 60 + 10 * number :, : 50 + 4 * number], head.affine)
        for kind, image, truth in spoilt(*read(case), face):
            write_volume(image, path := folder / f"{len(rows)}.nii")
            with suppress(atlasbench.WorkError):
                atlasbench.predict(model, path, output := folder / path.stem)
            check, dice = pd.read_csv(output / "checks.csv").iloc[0], 0.0
            if truth.array.any() and (found := output / f"{path.name}.gz").exists():
                pair = truth, resample_labels(read_labels(found).canonical(), truth.grid)
                dice = mean_dice(*(to_classes(own.array, [0, *ids]) for own in pair), len(ids) + 1)
            rows.append(
                {"scan": kind, "Dice": dice, "fit": check["fit"], "status": check["status"]}
            )
    table = pd.DataFrame(rows)
    kinds = table.groupby("scan", sort=False).agg(
        {"Dice": "mean", "fit": "mean", "status": " ".join}
    )
    harness.show(kinds.reset_index().to_dict("records"))
    by_status = table.groupby("status")["Dice"].agg(["count", "min", "median", "max"])
    harness.show(by_status.reset_index().to_dict("records"))
    print(
        "fit against Dice:",
        *(f"{m} {table['fit'].corr(table['Dice'], m):.2f}" for m in ("pearson", "spearman")),
    )


if __name__ == "__main__":
    given = harness.arguments(__doc__, "skulls", "flags", scans=4)
    warnings.simplefilter("ignore", atlasbench.InputWarning)
    with tempfile.TemporaryDirectory(prefix="atlasbench-new-scans-") as scratch:
        places = Path(scratch), given.data.absolute()
        skulls(*places) if given.mode == "skulls" else flags(*places, given.scans)
