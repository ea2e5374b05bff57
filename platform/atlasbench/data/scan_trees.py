"""Finds the scans in a folder that `predict` was given, however deep they lie."""

import re
from pathlib import Path

from atlasbench.data.layouts.folders import Folder, dicom_volumes
from atlasbench.data.layouts.guessing import LABEL_WORD, MASK_WORD
from atlasbench.errors import warn
from atlasbench.imaging.formats import volume_name

RECORDS = ".atlasbench"
"""The folder in which `predict` keeps its records, beside its label maps."""

_NO_SCAN = re.compile(rf"(?i)(.*[-_./ ])?({LABEL_WORD}|(deface)?{MASK_WORD})(tr|ts)?(/.*)?")
_BIDS = re.compile(r"(^|/)sub-[a-zA-Z0-9]+_[^/]*$")
_BESIDE_BIDS_SCANS = re.compile(
    r"(^|/)(derivatives|sourcedata|func|dwi|fmap|perf|pet)/|_part-(phase|real|imag)_"
    r"|_(bold|sbref|dwi|epi|phasediff|magnitude\d?|asl|probseg)$"
)


def scans_within(folder: Path, *, masks: bool = False) -> list[Path]:
    """A folder with nothing to read is listed itself, and then fails as a scan does."""
    children = Folder(folder).children
    volumes = [file for file in children if volume_name(file) and not file.is_dir()]
    if (dicom := dicom_volumes(folder, [file.name for file in children])) and volumes:
        warn(f"{folder} was read as a DICOM series; {volumes[0].name} in it was not used.")
    if dicom:
        return dicom if dicom[1:] else [folder]
    tree = Folder(folder, with_dicom=True)
    below = {path: name for name, path in tree.volumes if volume_name(path) and "/" in name}
    files = {path: volume_name(path) or "" for path in volumes} | below
    series = tree.series()
    if any(map(_BIDS.search, files.values())):
        files = {path: name for path, name in files.items() if not _BESIDE_BIDS_SCANS.search(name)}
        series = [path for path in series if "sourcedata" not in path.relative_to(folder).parts]
    files = {path: name for path, name in files.items() if masks or not _is_output(path, folder)}
    others = [path for path, name in files.items() if _NO_SCAN.fullmatch(name) and not masks]
    if others and (series or len(others) < len(files)):
        warn(f"{len(others)} files, such as {others[0]}, are skipped as label maps or masks.")
        files = {path: files[path] for path in sorted(files.keys() - {*others})}
    # In a batch of DICOM folders, one that was not copied must not vanish.
    empty = [each for each in children if each.is_dir() and series and not volumes]
    empty = [each for each in empty if not any(p.is_relative_to(each) for _, p in tree.volumes)]
    return sorted([*files, *series, *empty]) or [folder]


def _is_output(path: Path, top: Path) -> bool:
    return any((folder / RECORDS).is_dir() for folder in path.parents if top in folder.parents)
