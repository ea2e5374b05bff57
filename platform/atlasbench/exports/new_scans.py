"""The scans that `predict` was given: which they are, what to call them, and whether they read."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from atlasbench.data.cases import CheckedFile
from atlasbench.data.checking import check_scan
from atlasbench.data.layouts.folders import Folder
from atlasbench.data.pairing import partners_of
from atlasbench.errors import InputError, warn
from atlasbench.imaging.formats import volume_name
from atlasbench.imaging.itk_files import is_dicom


@dataclass(frozen=True)
class NewScan:
    name: str
    image: CheckedFile
    mask: CheckedFile | None


def checked_scans(images: Sequence[Path], masks: Sequence[Path]) -> list[NewScan]:
    """Every file is read before any is segmented."""
    if not (paths := _expanded(images)):
        raise InputError("there is no scan to segment. Give a file or a folder.")
    one_by_one = not any(map(Path.is_dir, masks))
    mask_paths = partners_of(paths, _expanded(masks), "masks", in_order=one_by_one) if masks else []
    scans, problems = [], []
    for index, (name, path) in enumerate(zip(_names(paths), paths, strict=True)):
        try:
            (image, *mask), doubts = check_scan(path, mask_paths[index] if masks else None)
        except InputError as error:
            problems.append(str(error))
            continue
        scans.append(NewScan(name, image, mask[0] if mask else None))
        for doubt in doubts:
            warn(doubt)
    if problems:
        raise InputError("\n".join(problems))
    return scans


def _expanded(given: Sequence[Path]) -> list[Path]:
    """A folder stands for its DICOM series, or else for the volumes in it."""
    paths = []
    for path in given:
        files = [file for file in Folder(path).children if file.is_file()] if path.is_dir() else []
        volumes = [file for file in files if volume_name(file)]
        if any(is_dicom(file) for file in files if not volume_name(file)):
            if volumes:
                warn(f"{path} was read as a DICOM series; {volumes[0].name} in it was not used.")
            paths.append(path)
        elif path.is_dir() and not volumes:
            raise InputError(f"{path} holds no volume and no DICOM file. Give the scans' folder.")
        elif not (path.name.startswith("._") or _is_second_half(path, given)):
            paths += volumes or [path]
        if volumes and (below := [each for each in Folder(path).children if each.is_dir()]):
            warn(f"the folders in {path}, such as {below[0].name}, were not entered.")
    return list(dict.fromkeys(paths))


def _is_second_half(path: Path, given: Sequence[Path]) -> bool:
    """A shell's `*` gives both files of an Analyze pair."""
    header, found = re.subn(r"\.img(\.gz)?$", ".hdr", str(path).lower())
    return bool(found) and any(str(other).lower() == header for other in given)


def _names(paths: list[Path]) -> list[str]:
    """Scans of one file name, such as `a/t1.nii` and `b/t1.nii`, also get their folders' names."""
    stems = [volume_name(p) or (p.resolve().name if p.is_dir() else p.stem) for p in paths]
    parts = [(*p.parent.resolve().parts[1:], stem) for p, stem in zip(paths, stems, strict=True)]
    for depth in range(1, max(map(len, parts)) + 1):
        names = ["_".join(own[-depth:]) for own in parts]
        name, times = Counter(name.lower() for name in names).most_common(1)[0]
        if times == 1:
            return names
    first, second, *_ = (p for p, own in zip(paths, names, strict=True) if own.lower() == name)
    raise InputError(f"{first} and {second} would be written to the same file. Leave one out.")
