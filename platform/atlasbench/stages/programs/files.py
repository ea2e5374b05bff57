"""Writes the files that a program is given: scans as they came, and a fold in nnU-Net's layout."""

import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from atlasbench.data.cases import CheckedFile, Scan
from atlasbench.data.sources import source_image, source_labels
from atlasbench.imaging.classes import to_classes
from atlasbench.imaging.formats import write_volume
from atlasbench.imaging.resampling import resample_image
from atlasbench.imaging.volumes import LabelMap, Volume
from atlasbench.stages.inputs import MethodSetup
from atlasbench.store import Store

Images = tuple[CheckedFile, ...]
"""A scan, and then its further contrasts."""


def images_of(scan: Scan, setup: MethodSetup) -> Images:
    return (scan.image, *(scan.contrasts[name] for name in setup.task.contrasts))


def images_key(images: Images) -> object:
    """A fingerprint leaves out the axis order, which a program sees."""
    return [file.fingerprint for file in images], images[0].grid.affine.round(4).tolist()


def write_images(images: Images, paths: Sequence[Path], store: Store) -> None:
    """Copies, since the way to the original would lead to its labels too."""
    grid = images[0].grid
    for file, path in zip(images, paths, strict=True):
        image = source_image(file, store).ordered_like(grid)
        array = (image if image.grid.matches(grid) else resample_image(image, grid)).array
        if np.array_equal(array, np.rint(array)):
            fitting = (
                t
                for t in (np.uint8, np.int16)
                if np.iinfo(t).min <= array.min() and array.max() <= np.iinfo(t).max
            )
            array = array.astype(next(fitting, array.dtype))
        write_volume(Volume(array, grid.affine), path)


def write_fold(
    folder: Path,
    setup: MethodSetup,
    training: Sequence[Scan],
    validation: Sequence[Scan],
    store: Store,
) -> None:
    """Labels are numbered from 1, as nnU-Net needs them. `label_ids` has the dataset's own."""
    names = [f"case{number:04}" for number in range(len(training) + len(validation))]
    for name, scan in zip(names, (*training, *validation), strict=True):
        images = images_of(scan, setup)
        paths = [folder / "imagesTr" / f"{name}_{c:04}.nii.gz" for c in range(len(images))]
        write_images(images, paths, store)
        labels = source_labels(scan.label, store).ordered_like(scan.image.grid)
        classes = LabelMap(to_classes(labels.array, setup.ids), scan.image.grid.affine)
        write_volume(classes, folder / "labelsTr" / f"{name}.nii.gz")
    labels_by_name: dict[str, int] = {}
    for number, name in enumerate(setup.task.class_names):
        # nnU-Net gives the name `ignore` a meaning of its own.
        is_taken = name in labels_by_name or name == "ignore"
        labels_by_name[f"{name} ({setup.ids[number]})" if is_taken else name] = number
    description = {
        "channel_names": {str(c): "MRI" for c in range(setup.task.scans)},
        "labels": labels_by_name,
        "label_ids": setup.ids,
        "numTraining": len(names),
        "file_ending": ".nii.gz",
        # Its default reader would take each file's own axis order, and refuse a sheared grid.
        "overwrite_image_reader_writer": "NibabelIOWithReorient",
    }
    split = {"train": names[: len(training)], "val": names[len(training) :]}
    (folder / "dataset.json").write_text(json.dumps(description, indent=1))
    (folder / "splits_final.json").write_text(json.dumps([split], indent=1))
