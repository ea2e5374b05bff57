"""The scans that `predict` was given: which they are, their names, and what goes with each."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from atlasbench.data.cases import Scan
from atlasbench.data.layouts.folders import Folder
from atlasbench.data.pairing import owners_of, partners_of
from atlasbench.data.scan_trees import scans_within
from atlasbench.errors import InputError, suggestion, warn
from atlasbench.imaging.formats import volume_name
from atlasbench.io.files import file_name

_LAST_WORD = re.compile(r"[^-_.]*$")
_FIRST_IMAGES = ("t1", "t1w")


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
    masks: Sequence[Path] = (),
    contrasts: Mapping[str, Sequence[Path]] | None = None,
    endings: Mapping[str, str] | None = None,
    known: Mapping[str, str] | None = None,
) -> list[NewScan]:
    """No file is read. `known` has the name that a scan had before, by its resolved path.

    `endings` has the last word of the training files' names: under "" that of the first image, and
    then that of each further contrast that the model takes.
    """
    endings = endings or {"": ""}
    wanted = [name for name in endings if name]
    given = {_wanted(name, wanted): paths for name, paths in (contrasts or {}).items()}
    further = {name: _expanded(own) for name, own in given.items()}
    mask_paths = _expanded(masks, masks=True)
    others = {*mask_paths, *(file for files in further.values() for file in files)}
    paths = [path for path in _expanded(images) if path not in others or path in images]
    beside = {path: _beside(path, endings) for path in paths}
    if not (paths := _first_images(beside, images, endings[""]) if wanted else paths):
        raise InputError("there is no scan to segment. Give a file or a folder.")
    names = _names(paths, known or {})
    masked = _masks(paths, names, mask_paths, any(map(Path.is_dir, masks)))
    for name, files in further.items():
        in_order = len(files) == len(paths) and files == [*given[name]]
        for path, file in _contrasts(paths, files, endings[""], name, in_order).items():
            beside[path][name] = file
    return [
        NewScan(name, path, mask, beside[path])
        for name, path, mask in zip(names, paths, masked, strict=True)
    ]


def usual_endings(scans: Sequence[Scan], contrasts: tuple[str, ...]) -> dict[str, str]:
    """The last word of each kind of file's name, where all have the same."""
    files = {name: [scan.contrasts[name] for scan in scans] for name in contrasts}
    files = files and {"": [scan.image for scan in scans]} | files
    words = {name: {last_word(file.path) for file in own} for name, own in files.items()}
    return {name: min(own) if len(own) == 1 else "" for name, own in words.items()}


def last_word(path: Path) -> str:
    return _stem(path).removeprefix(_LAST_WORD.sub("", _stem(path)))


def _stem(path: Path) -> str:
    return (volume_name(path) or path.name).lower()


def _case_of(scan: Path, ending: str) -> str | None:
    """`a_` of `a_T1w` or `a_0000`. None if its last word does not say that it is a first image."""
    is_first = last_word(scan) in (ending, *_FIRST_IMAGES)
    return _LAST_WORD.sub("", _stem(scan)) if is_first else None


def _wanted(name: str, wanted: Sequence[str]) -> str:
    if found := next((each for each in wanted if each.lower() == name.lower()), None):
        return found
    raise InputError(f"the model takes no contrast '{name}'. {suggestion(name, wanted)}")


def _beside(scan: Path, endings: Mapping[str, str]) -> dict[str, Path]:
    """As `a_t2` is beside `a` or `a_t1`, and nnU-Net's `a_0002` beside `a_0000`."""
    if len(endings) == 1:
        return {}
    near, case = {_stem(p): p for p in Folder(scan.parent).children}, _case_of(scan, endings[""])
    found = {}
    for name in filter(None, endings):
        words = filter(None, (endings[name], name.lower()))
        starts = [f"{_stem(scan)}_", *([] if case is None else [case])]
        guesses = (start + word for word in words for start in starts)
        if path := next(filter(None, map(near.get, guesses)), None):
            found[name] = path
    return found


def _first_images(
    beside: Mapping[Path, Mapping[str, Path]], given: Sequence[Path], ending: str
) -> list[Path]:
    """Without the further contrasts, whether the model takes them or not."""
    used = {file for own in beside.values() for file in own.values()}
    cases = {(path.parent, case) for path in beside if (case := _case_of(path, ending)) is not None}
    paths = [path for path in beside if path not in used]
    if unused := [
        path
        for path in paths
        if path not in given
        and _case_of(path, ending) is None
        and (path.parent, _LAST_WORD.sub("", _stem(path))) in cases
    ]:
        warn(f"{len(unused)} files, such as {unused[0]}, are skipped as unused contrasts.")
    return [path for path in paths if path not in unused]


def _contrasts(
    scans: list[Path], files: list[Path], ending: str, name: str, in_order: bool
) -> dict[Path, Path]:
    """Only files that were given one by one may go in order. A scan that gets none fails alone."""
    cases = [(_case_of(scan, ending) or _stem(scan)).rstrip("-_.") for scan in scans]
    owners = owners_of(cases, [Path(file.name.lower()) for file in files])
    by_name = {
        scan: files[owners.index(case)]
        for scan, case in zip(scans, cases, strict=True)
        if owners.count(case) == cases.count(case) == 1
    }
    if by_name or not in_order:
        return by_name
    return dict(zip(scans, partners_of(scans, files, f"{name} scans"), strict=True))


def _masks(
    scans: list[Path], names: list[str], masks: list[Path], from_folder: bool
) -> Sequence[Path | None]:
    """Masks that are all named after scans may be fewer than the scans."""
    owners = owners_of([*map(file_name, names)], masks)
    if all(owners) and len(set(owners)) == len(owners):
        by_owner = dict(zip(owners, masks, strict=True))
        return [by_owner.get(file_name(name)) for name in names]
    return partners_of(scans, masks, "masks", in_order=not from_folder)


def _expanded(given: Sequence[Path], *, masks: bool = False) -> list[Path]:
    paths = []
    for path in given:
        if path.is_dir():
            paths += scans_within(path, masks=masks)
        elif not (path.name.startswith("._") or _is_second_half(path, given)):
            paths.append(path)
    return list(dict.fromkeys(paths))


def _is_second_half(path: Path, given: Sequence[Path]) -> bool:
    """A shell's `*` gives both files of an Analyze pair."""
    header, found = re.subn(r"\.img(\.gz)?$", ".hdr", str(path).lower())
    return bool(found) and any(str(other).lower() == header for other in given)


def _names(paths: list[Path], known: Mapping[str, str]) -> list[str]:
    """Scans of one file name, such as `a/t1.nii` and `b/t1.nii`, also get their folders' names."""
    stems = [volume_name(p) or (p.resolve().name if p.is_dir() else p.stem) for p in paths]
    parts = [(*p.parent.resolve().parts[1:], stem) for p, stem in zip(paths, stems, strict=True)]
    earlier = [known.get(str(path.resolve())) for path in paths]
    for depth in range(1, max(map(len, parts)) + 1):
        names = [name or "_".join(own[-depth:]) for name, own in zip(earlier, parts, strict=True)]
        name, times = Counter(name.lower() for name in names).most_common(1)[0]
        if times == 1:
            return names
    first, second, *_ = (p for p, own in zip(paths, names, strict=True) if own.lower() == name)
    raise InputError(f"{first} and {second} would be written to the same file. Leave one out.")
