"""Looks for scans of one person in each dataset, with no names, and with altered copies added.

Four copies are each of another scan: padded, cropped, rescaled in intensity, and resampled.
"""

import harness

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from atlasbench.data.cases import Scan
from atlasbench.data.checks.files import check_scan
from atlasbench.data.checks.same_people import same_people
from atlasbench.imaging.formats import read_image, write_volume
from atlasbench.imaging.resampling import resample_image
from atlasbench.imaging.volumes import Image
from atlasbench.registration.fast.pyramid import tissue_box

# Each dataset's scans, and those of them that show one person.
DATASETS = {
    "miccai2012/*_SS.nii.gz": [(3, 19), (4, 20), (5, 21), (17, 23), (18, 24)],
    "mindboggle-oasis20/*/t1weighted_brain.nii.gz": [],
    "mouse-fvb/template/*.nii*": [],
    "Task04_Hippocampus/imagesTr/h*.nii.gz": [],
    "clinical/**/*T1w.nii.gz": [(0, 1)],
}


def altered(images: list[Image]) -> Iterator[Image]:
    """Each keeps its affine, so a padded or cropped one also lies elsewhere in space."""
    first, second, third, fourth = images
    padding = (9, 2), (0, 14), (5, 5)
    yield Image(np.pad(first.array, padding, constant_values=first.array.min()), first.affine)
    x, y, z = second.array[tissue_box(second)].shape
    kept = second.array[tissue_box(second)][x // 10 :, : y - y // 8, z // 8 :]
    yield Image(kept, second.affine)
    yield Image(37 * np.abs(third.array) ** 0.8, third.affine)
    spacing = np.multiply(fourth.grid.spacing, (1.5, 1.2, 2))
    yield resample_image(fourth, fourth.grid.with_spacing(tuple(spacing)))


def searched(paths: list[Path], rescans: list[tuple[int, int]], folder: Path) -> dict[str, object]:
    originals = [len(paths) - 1 - n % len(paths) for n in range(4)]
    people = [*range(len(paths)), *originals]
    for first, second in rescans:
        people = [first if person == second else person for person in people]
    images = [read_image(paths[n], on_doubt=lambda _: None).canonical() for n in originals]
    for number, image in enumerate(altered(images)):
        write_volume(image, copy := folder / f"{number}.nii")
        paths = [*paths, copy]
    files = [check_scan(path)[0][0] for path in paths]
    scans = [Scan(str(n), str(n), None, file, file, None) for n, file in enumerate(files)]
    found, seconds = harness.timed(
        lambda: [(scans[a].id, scans[b].id) for a, b in same_people([s.image for s in scans], None)]
    )
    pairs = {tuple(sorted(map(int, pair))) for pair in found}
    true = {pair for pair in pairs if people[pair[0]] == people[pair[1]]}
    copies = sum(any(len(paths) - 4 + n in pair for pair in true) for n in range(4))
    return {
        "scans": len(paths),
        "rescans found": f"{len(true & {*rescans})} of {len(rescans)}",
        "copies found": f"{copies} of 4",
        "false pairs": len(pairs - true),
        "s a scan": seconds / len(paths),
    }


if __name__ == "__main__":
    data = harness.arguments(__doc__).data
    with tempfile.TemporaryDirectory() as scratch:
        harness.show(
            [
                {"dataset": name.partition("/")[0]}
                | searched(sorted(data.glob(name)), rescans, Path(scratch))
                for name, rescans in DATASETS.items()
            ]
        )
