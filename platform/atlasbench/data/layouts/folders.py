"""The files of a dataset's folder, without hidden ones such as `.DS_Store` and `._*`."""

import os
import re
import unicodedata
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from atlasbench.errors import InputError
from atlasbench.imaging.dicom_files import has_frames, is_dicom
from atlasbench.imaging.formats import volume_name
from atlasbench.io.limits import MOST_ROWS

_LABEL_TABLE = re.compile(
    r"(?i).*(label|lookup|dseg|lut(?![a-z])).*\.(csv|tsv|txt|xlsx)|.*\.(ctab|ctbl|lut)"
)

_DICOM_NAME = re.compile(r"(?i)(?!\.|DICOMDIR)([^.]+|.*\.((dcm|ima)(\.gz)?|dicom|\d+))")


@dataclass(frozen=True)
class Folder:
    """`with_dicom`, a series' folder and a DICOM file of many frames count as volumes."""

    root: Path
    with_dicom: bool = False

    @cached_property
    def children(self) -> list[Path]:
        try:
            return sorted(path for path in self.root.iterdir() if _is_visible(path.name))
        except OSError as error:
            raise InputError(f"cannot read {self.root}: {error.strerror}.") from error

    @cached_property
    def volumes(self) -> list[tuple[str, Path]]:
        """Every volume below, after its relative path without the suffix."""
        found: list[tuple[str, Path]] = []
        for parent, folders, names in os.walk(self.root, onerror=_refuse, followlinks=True):
            here = Path(parent)
            folders[:] = [name for name in folders if _is_worth_entering(here / name)]
            for name in names:
                if stem := volume_name(here / name) or _lone_voxels(name, names):
                    relative = (here.relative_to(self.root) / stem).as_posix()
                    found.append((unicodedata.normalize("NFC", relative), here / name))
            for path in dicom_volumes(here, names) if self.with_dicom else ():
                named = path if path.is_dir() else path.with_suffix("")
                relative = named.relative_to(self.root).as_posix()
                found += [(unicodedata.normalize("NFC", relative), path)] * (path != self.root)
            if len(found) > 3 * MOST_ROWS:
                raise InputError(f"{self.root} holds over {3 * MOST_ROWS:,} volumes. Split it.")
        return sorted(found)

    def names_of(self, relative: str) -> list[str]:
        """A scanner nests a series in folders that hold nothing else, and any of them names it."""
        return self._outer_names.get(relative, [relative])

    def series(self) -> list[Path]:
        """Each DICOM volume below, by its outermost folder."""
        return [
            path if (outer := self.names_of(name)[0]) == name else self.root / outer
            for name, path in self.volumes
            if not volume_name(path)
        ]

    @cached_property
    def _outer_names(self) -> dict[str, list[str]]:
        names = {}
        for relative, path in self.volumes if self.with_dicom else ():
            own = names[relative] = [relative]
            while not volume_name(path) and "/" in own[0] and _is_alone(path):
                own.insert(0, own[0].rpartition("/")[0])
                path = path.parent
        return names

    def tables(self) -> list[Path]:
        """Without the lock that Excel leaves beside an open file."""
        files = (path for path in self.children if path.is_file() and path.name[:2] != "~$")
        return [path for path in files if path.suffix.lower() in (".csv", ".tsv", ".xlsx")]

    def file(self, name: str) -> Path | None:
        """The file of this name at the top, in whatever case."""
        return next((p for p in self.children if p.name.lower() == name and p.is_file()), None)

    def only_child(self) -> Path | None:
        folders = [path for path in self.children if path.is_dir()]
        return folders[0] if len(folders) == 1 else None

    def label_tables(self) -> tuple[Path, ...]:
        return tuple(
            p
            for p in self.children
            if _LABEL_TABLE.fullmatch(p.name) and p.name[:2] != "~$" and p.is_file()
        )


def dicom_volumes(folder: Path, names: list[str]) -> list[Path]:
    """The folder if it holds a series, or else its files of many frames."""
    files = [folder / name for name in sorted(names) if _DICOM_NAME.fullmatch(name)]
    first = next((file for file in files[:20] if file.is_file() and is_dicom(file)), None)
    if first is None:
        return []
    return [file for file in files if has_frames(file)] if has_frames(first) else [folder]


def _is_alone(path: Path) -> bool:
    return [each for each in Folder(path.parent).children if each.name != "DICOMDIR"] == [path]


def _lone_voxels(name: str, names: list[str]) -> str | None:
    """An Analyze volume is known by its header. One that lacks it must not vanish in silence."""
    match = re.fullmatch(r"(?i)([^.].*)\.img(\.gz)?", name)
    endings = (".hdr", ".HDR", ".hdr.gz")
    return match[1] if match and not any(match[1] + each in names for each in endings) else None


def _is_visible(name: str) -> bool:
    return not name.startswith(".") and name not in ("__MACOSX", "lost+found")


def _is_worth_entering(folder: Path) -> bool:
    """Links are followed, but not in a circle. A home's label maps are no part of a dataset."""
    circular = folder.is_symlink() and folder.resolve() in map(Path.resolve, folder.parents)
    return _is_visible(folder.name) and not (circular or (folder / "atlasbench-format").exists())


def _refuse(error: OSError) -> None:
    raise InputError(f"cannot read {error.filename}: {error.strerror}.") from error
