"""Makes the two scans of `register` alike: both with a skull or neither, and without noise."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from atlasbench.errors import InputError, warn
from atlasbench.imaging.appearance import (
    Shows,
    has_noisy_background,
    what_it_shows,
    without_noisy_background,
)
from atlasbench.imaging.formats import read_labels, write_volume
from atlasbench.imaging.volumes import Image, LabelMap, require_same_grid
from atlasbench.io.files import refuse_overwriting
from atlasbench.registration.recognition import recognise_brain

_MASK_NAMES = ("mask", "atlas-mask")


def made_alike(
    scans: Sequence[Image], paths: Sequence[Path], masks: Sequence[Path | None], folder: Path
) -> tuple[Image, Image, Shows]:
    """The target and the atlas in RAS order, and what the target then shows.

    A mask that is found is written to `folder`.
    """
    images = [_cleaned(*each) for each in zip(scans, paths, masks, strict=True)]
    with ThreadPoolExecutor() as pool:
        kinds = [*pool.map(_shown, scans, masks)]
    if sorted(kinds) != ["brain", "head"]:
        return images[0], images[1], kinds[0]
    head = kinds.index("head")
    inside, name = recognise_brain(images[head], images[1 - head]).mask, _MASK_NAMES[head]
    refuse_overwriting([saved := folder / f"{name}.nii.gz"], [*paths, *filter(None, masks)])
    mask = LabelMap(inside.astype(np.uint8), images[head].affine).ordered_like(scans[head].grid)
    write_volume(mask, saved, like=paths[head])
    warn(
        f"{paths[head]} has a skull and {paths[1 - head]} has none, so it was stripped. "
        f"The mask is {saved}, and --{name} replaces it."
    )
    images[head] = images[head].masked(inside)
    return images[0], images[1], "brain"


def _shown(scan: Image, mask: Path | None) -> Shows:
    return "brain" if mask else what_it_shows(scan.canonical())


def _cleaned(scan: Image, path: Path, mask_path: Path | None) -> Image:
    image = scan.canonical()
    if has_noisy_background(image):
        warn(f"{path} has a bright, noisy background, as MP2RAGE's. It is blanked.")
        image = without_noisy_background(image)
    if mask_path is None:
        return image
    mask = read_labels(mask_path).canonical()
    require_same_grid(image.grid, path, mask.grid, mask_path)
    if not mask.array.any():
        raise InputError(f"the mask {mask_path} is empty. Replace it or leave it out.")
    return image.masked(mask.array > 0)
