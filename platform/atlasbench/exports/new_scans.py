"""The scans that `predict` was given: which they are, their names, and what goes with each."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from atlasbench.data.layouts.folders import Folder, dicom_volumes
from atlasbench.data.pairing import owners_of, partners_of
from atlasbench.errors import InputError, warn
from atlasbench.imaging.formats import volume_name
from atlasbench.io.files import file_name, suggestion

_LAST_WORD = re.compile(r"(.*[-_.]|)([^-_.]+)")


@dataclass(frozen=True)
class NewScan:
    """`contrasts` lacks those that were not found."""

    name: str
    image: Path
    mask: Path | None = None
    contrasts: Mapping[str, Path] = field(default_factory=dict)

    @property
    def files(self) -> list[Path]:
        return [self.image, *filter(None, [self.mask]), *self.contrasts.values()]


def listed_scans(
    images: Sequence[Path],
    masks: Sequence[Path],
    contrasts: Mapping[str, Sequence[Path]],
    wanted: Sequence[str],
) -> list[NewScan]:
    """`wanted` are the further contrasts that the model takes. No file is read."""
    given = _by_wanted_name(contrasts, wanted)
    paths, mask_paths = _expanded(images), _expanded(masks)
    beside = {path: _beside(path, [name for name in wanted if name not in given]) for path in paths}
    others = {*mask_paths, *(file for own in beside.values() for file in own.values())}
    others |= {file for files in given.values() for file in files}
    if not (paths := [path for path in paths if path not in others or path in images]):
        raise InputError("there is no scan to segment. Give a file or a folder.")
    paths = [path for path in paths if not any(path in own.values() for own in beside.values())]
    names = _names(paths)
    masked = _masks(paths, names, mask_paths, any(map(Path.is_dir, masks)))
    paired = {name: partners_of(paths, files, f"{name} scans") for name, files in given.items()}
    return [
        NewScan(name, path, mask, beside[path] | {c: files[index] for c, files in paired.items()})
        for index, (name, path, mask) in enumerate(zip(names, paths, masked, strict=True))
    ]


def _by_wanted_name(
    contrasts: Mapping[str, Sequence[Path]], wanted: Sequence[str]
) -> dict[str, list[Path]]:
    known = {name.lower(): name for name in wanted}
    for name in contrasts:
        if name.lower() not in known:
            raise InputError(f"the model takes no contrast '{name}'. {suggestion(name, wanted)}")
    return {known[name.lower()]: _expanded(paths) for name, paths in contrasts.items()}


def _beside(scan: Path, wanted: Sequence[str]) -> dict[str, Path]:
    """As `a_T2w` is beside `a_T1w` or `a`, and nnU-Net's `a_0001` beside `a_0000`."""
    stem = (volume_name(scan) or scan.name).lower()
    parts = _LAST_WORD.fullmatch(stem)
    if not (wanted and parts) or parts[2] in map(str.lower, wanted):
        return {}
    near = {(volume_name(p) or p.name).lower(): p for p in Folder(scan.parent).children}
    is_numbered = parts[2] == "0000" and f"{parts[1]}{len(wanted) + 1:04}" not in near
    found = {}
    for number, name in enumerate(wanted, 1):
        guesses = [f"{stem}_{name.lower()}", parts[1] + name.lower()]
        guesses += [f"{parts[1]}{number:04}"] * is_numbered
        if path := next(filter(None, map(near.get, guesses)), None):
            found[name] = path
    return found


def _masks(
    scans: list[Path], names: list[str], masks: list[Path], from_folder: bool
) -> Sequence[Path | None]:
    """Masks that are all named after scans may be fewer than the scans."""
    owners = owners_of([*map(file_name, names)], masks)
    if all(owners) and len(set(owners)) == len(owners):
        by_owner = dict(zip(owners, masks, strict=True))
        return [by_owner.get(file_name(name)) for name in names]
    return partners_of(scans, masks, "masks", in_order=not from_folder)


def _expanded(given: Sequence[Path]) -> list[Path]:
    """A folder stands for its DICOM series, else for the volumes in it, else for series below."""
    paths = []
    for path in given:
        if path.is_dir():
            paths += _within(path)
        elif not (path.name.startswith("._") or _is_second_half(path, given)):
            paths.append(path)
    return list(dict.fromkeys(paths))


def _within(folder: Path) -> list[Path]:
    children = Folder(folder).children
    volumes = [file for file in children if volume_name(file) and not file.is_dir()]
    if (dicom := dicom_volumes(folder, [file.name for file in children])) and volumes:
        warn(f"{folder} was read as a DICOM series; {volumes[0].name} in it was not used.")
    if dicom:
        return dicom if dicom[1:] else [folder]
    if volumes and (below := [each for each in children if each.is_dir()]):
        warn(f"the folders in {folder}, such as {below[0].name}, were not entered.")
    if not (found := volumes or Folder(folder, with_dicom=True).series()):
        raise InputError(f"{folder} holds no volume and no DICOM file. Give the scans' folder.")
    return found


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
