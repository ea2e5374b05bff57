"""Registration of one pair and fusion for one scan, straight from files."""

import glob
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from atlasbench.api.pairs import made_alike
from atlasbench.data.labels.maps import read_label_map, read_matched
from atlasbench.data.pairing import partners_of
from atlasbench.errors import InputError, suggestion
from atlasbench.imaging.classes import to_classes, to_ids
from atlasbench.imaging.formats import (
    read_image,
    require_writable_name,
    segment_names,
    volume_name,
    write_volume,
)
from atlasbench.imaging.intensities import normalise
from atlasbench.imaging.segments import extended
from atlasbench.imaging.volumes import AnyVolume, Image, LabelMap, require_same_grid
from atlasbench.io.files import refuse_overwriting
from atlasbench.io.home import PathLike
from atlasbench.plugins.calling import checked_prediction
from atlasbench.plugins.finding import find_method
from atlasbench.registration.engines import ENGINES, Alignment, Pair, align_pair
from atlasbench.registration.fields import write_displacement
from atlasbench.registration.quality import LIMIT_OF_TWO_BRAINS, limit_of_a_lone_pair
from atlasbench.spec.validation import validated
from atlasbench.store.facts import RegistrationFacts
from atlasbench_registry import Atlases, Case, Task


def register(
    target: PathLike,
    atlas: PathLike,
    output: PathLike,
    *,
    labels: PathLike | None = None,
    mask: PathLike | None = None,
    atlas_mask: PathLike | None = None,
    registration: str = "fast",
    seed: int = 0,
) -> RegistrationFacts:
    """Register an atlas onto a target, and return the registration's quality.

    The folder `output` gets `image`, `labels` and `transform`, all `.nii.gz`, on the target's own
    grid. If `problem` is not empty, the registration failed and they hold its best attempt.
    If only one of the two has a skull, its brain is found and written as `mask` or `atlas-mask`.

    >>> quality = atlasbench.register("image0.nii.gz", "image1.nii.gz", "warped")
    >>> quality["similarity"] > 0.8, quality["problem"]
    (True, '')
    """
    paths = Path(target), Path(atlas), Path(labels) if labels else None
    masks = [Path(each) if each else None for each in (mask, atlas_mask)]
    return _register(*paths, masks, registration, Path(output), seed).facts()


def _register(
    target_path: Path,
    atlas_path: Path,
    labels_path: Path | None,
    masks: list[Path | None],
    registration: str,
    folder: Path,
    seed: int,
) -> Alignment:
    if registration not in ENGINES:
        hint = suggestion(registration, ENGINES)
        raise InputError(f"unknown registration '{registration}'. {hint}")
    outputs = {name: folder / f"{name}.nii.gz" for name in ("image", "labels", "transform")}
    inputs = [target_path, atlas_path, *filter(None, (labels_path, *masks))]
    refuse_overwriting(outputs.values(), inputs)
    scans = [read_image(path, allow_blank=False) for path in (target_path, atlas_path)]
    target, atlas = (scan.canonical() for scan in scans)
    labels = None
    if labels_path:
        labels = read_label_map(labels_path, (), (), None, within=atlas.grid).canonical()
        require_same_grid(atlas.grid, atlas_path, labels.grid, labels_path)
    first, second, shown = made_alike(scans, [target_path, atlas_path], masks, folder)
    least = LIMIT_OF_TWO_BRAINS if shown == "brain" else 1
    least = min(least, limit_of_a_lone_pair(first.grid))
    pair = Pair(normalise(first), normalise(second), seed, least_similarity=least)
    alignment = align_pair(pair, registration)
    transform, grid = alignment.transform, scans[0].grid
    with ThreadPoolExecutor(1) as helper:
        field = helper.submit(
            write_displacement, transform, target.grid, atlas.grid, outputs["transform"]
        )
        image = Image(transform.pull_values(atlas.array), target.affine)
        write_volume(image.ordered_like(grid), outputs["image"], like=target_path)
        if labels:
            warped = LabelMap(transform.pull_labels(labels.array), target.affine)
            write_volume(warped.ordered_like(grid), outputs["labels"], like=target_path)
        field.result()
    return alignment


def fuse(
    target: PathLike,
    labels: str,
    output: PathLike,
    *,
    images: str | None = None,
    method: str = "majority-vote",
    params: Mapping[str, object] | None = None,
) -> Path:
    """Fuse atlases that are already on the target's grid, and write the label map.

    `labels` and `images` are glob patterns. Their files are paired by name, or else in order.

    >>> atlasbench.fuse("image0.nii.gz", "label[123].nii.gz", "fused.nii.gz").name
    'fused.nii.gz'
    """
    _fuse(Path(target), images, labels, method, params or {}, Path(output))
    return Path(output)


def _fuse(
    target_path: Path,
    images: str | None,
    labels: str,
    name: str,
    params: Mapping[str, object],
    output: Path,
) -> None:
    method = find_method(name)
    if method.kind() != "fusion" or not method.needs.atlases:
        raise InputError(f"'{name}' is not a fusion method. `atlasbench methods list` shows those.")
    if method.needs.atlas_images and not images:
        raise InputError(f"'{name}' compares intensities. Give the atlas images with --images.")
    given = {key.removeprefix("params."): value for key, value in params.items()}
    settings = validated(method.params_model(), given, f"method '{name}'")
    label_paths = _matches(labels)
    image_paths = _matches(images) if images else []
    if both := set(image_paths) & set(label_paths):
        raise InputError(f"--images and --labels both match {min(both)}. Narrow them.")
    if len(image_paths) not in (0, len(label_paths)):
        raise InputError(
            f"--images matches {len(image_paths)} files and --labels {len(label_paths)}. "
            "Give each atlas one file of each kind."
        )
    if images:
        label_paths = partners_of(image_paths, label_paths, "label maps")
    if any(path.resolve() == target_path.resolve() for path in image_paths):
        raise InputError(f"--images matches the target {target_path} itself. Leave it out.")
    require_writable_name(output)
    refuse_overwriting([output], [target_path, *image_paths, *label_paths])

    stored = read_image(target_path)
    target = normalise(stored.canonical())
    maps = [
        _on_grid(
            extended(each, stored.grid) if segment_names(path) else each, path, stored, target_path
        )
        for path, each in zip(label_paths, read_matched(label_paths), strict=True)
    ]
    ids = sorted({0}.union(*(each.ids() for each in maps)))
    needed = image_paths if method.needs.atlas_images else []
    intensities = np.empty((len(needed), *target.grid.shape), np.float32)
    for index, path in enumerate(needed):
        intensities[index] = normalise(_on_grid(read_image(path), path, stored, target_path)).array
    classes = np.stack([to_classes(each.array, ids) for each in maps])
    atlases = Atlases(tuple(map(str, label_paths)), intensities, classes)
    task = Task(tuple(map(str, ids)), target.grid.shape, target.grid.spacing, len(maps))
    fuser = method(settings, task)
    if reason := fuser.skip_reason():
        raise InputError(f"'{name}' does not apply: {reason}.")
    case = Case(volume_name(target_path) or "", target.array, target.grid.spacing, atlases)
    fused = LabelMap(to_ids(checked_prediction(fuser, case).labels, ids), target.affine)
    write_volume(fused.ordered_like(stored.grid), output, like=target_path)


def _matches(pattern: str) -> list[Path]:
    paths = sorted(map(Path, glob.glob(str(Path(pattern).expanduser()), recursive=True)))  # noqa: PTH207
    if not (volumes := [path for path in paths if volume_name(path)]):
        raise InputError(f"no volume matches '{pattern}'. Check it, and quote it in the shell.")
    return volumes


def _on_grid(volume: AnyVolume, path: Path, target: Image, target_path: Path) -> AnyVolume:
    require_same_grid(target.grid, target_path, volume.grid, path)
    return volume.canonical()
