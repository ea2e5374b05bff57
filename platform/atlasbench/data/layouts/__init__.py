"""Recognises how a dataset is laid out, and lists its cases. No volume is opened."""

from dataclasses import replace
from pathlib import Path

from atlasbench.data.cases import Listing
from atlasbench.data.decathlon import read_decathlon
from atlasbench.data.layouts.bids import read_bids
from atlasbench.data.layouts.folders import Folder
from atlasbench.data.layouts.guessing import read_by_suffixes, read_parallel_folders
from atlasbench.data.layouts.nnunet import read_nnunet
from atlasbench.data.layouts.papers import read_harp, read_miccai2012, read_named_dataset
from atlasbench.data.layouts.patterns import read_by_patterns
from atlasbench.data.manifest import list_manifest
from atlasbench.errors import InputError
from atlasbench.imaging.formats import volume_name
from atlasbench.spec.keys import DatasetSpec

# The most particular first. Each returns None for a folder that is not of its kind.
_OF_FOLDERS = (
    read_bids,
    read_miccai2012,
    read_named_dataset,
    read_harp,
    read_parallel_folders,
    read_by_suffixes,
)


def read_layout(path: Path, spec: DatasetSpec) -> Listing:
    if not path.exists():
        raise InputError(f"the dataset {path} does not exist. Check dataset.path or --data.")
    if not path.is_dir():
        if spec.images or volume_name(path):
            raise InputError(f"{path} is a file. Give the folder that holds the scans.")
        if path.suffix.lower() == ".json":
            return read_nnunet(path) or read_decathlon(path)
        return list_manifest(path)
    folder = Folder(path)
    if spec.images and spec.label_maps:
        listing = read_by_patterns(folder, spec.images, spec.label_maps, spec.masks)
        return replace(listing, tables=folder.label_tables())
    for name in ("dataset.json", "manifest.csv", "manifest.tsv"):
        if described := folder.file(name):
            return read_layout(described, spec)
    # An archive is often unpacked into a folder of its own.
    if (only := folder.only_child()) and Folder(only).file("dataset.json"):
        return read_layout(only, spec)
    for reader in _OF_FOLDERS:
        if found := reader(folder):
            return found
    examples = ", ".join(str(file.relative_to(path)) for _, file in folder.volumes[:3])
    raise InputError(
        f"{path} holds neither dataset.json nor manifest.csv, and "
        + (f"its volumes ({examples}) are in no known layout. " if examples else "no volumes. ")
        + "Give a CSV manifest with the columns id, image and label, or set dataset.images and "
        "dataset.label_maps to patterns such as {id}_T1.nii.gz."
    )
