"""Tells a volume file's format by its first bytes, whatever the file is called."""

import gzip
import re
import zlib
from pathlib import Path
from typing import Literal

Format = Literal["NIfTI-1", "NIfTI-2", "MGH", "MINC 1", "MINC 2", "NRRD", "MetaImage", "DICOM"]

_SIGNATURES: dict[Format, bytes] = {
    "DICOM": rb".{128}DICM",
    "NIfTI-1": rb".{344}n\+1\0",
    "NIfTI-2": rb".{4}n\+2\0",
    "MGH": rb"\0\0\0\x01(\0\0(?!\0\0)..){4}",
    "MINC 1": rb"CDF[\x01\x02]",
    "MINC 2": rb"\x89HDF",
    "NRRD": rb"NRRD000",
    "MetaImage": rb"(\w+ *=[^\n]*\n)*NDims *=",
}


def is_zipped(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == b"\x1f\x8b"


def format_of(path: Path) -> Format | None:
    """None for Analyze, whose two files only their names join, and for what is no volume."""
    with gzip.open(path) if is_zipped(path) else path.open("rb") as file:
        try:
            start = file.read(1024)
        except (gzip.BadGzipFile, zlib.error, EOFError):
            return None
    found = (name for name, mark in _SIGNATURES.items() if re.match(mark, start, re.DOTALL))
    return next(found, None)
