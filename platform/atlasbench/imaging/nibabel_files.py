"""NIfTI, Analyze, MGH and MINC, through nibabel."""

import gzip
import math
import re
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from nibabel.arrayproxy import ArrayProxy
from nibabel.fileholders import FileHolder
from nibabel.imageglobals import LoggingOutputSuppressor
from nibabel.openers import ImageOpener
from nibabel.spatialimages import SpatialImage
from numpy.typing import NDArray

from atlasbench.errors import InputError
from atlasbench.imaging.volume_file import VolumeFile, unreadable
from atlasbench.imaging.volumes import Grid

PAIR_SUFFIXES = (".hdr.gz", ".img.gz", ".hdr", ".img")
_MILLIMETRES = {1: 1000.0, 3: 0.001}  # by NIfTI's codes for metres and microns
_LONGEST_HEADER = 544


def open_with_nibabel(path: Path) -> VolumeFile:
    # nibabel prints each header field that it mends.
    with LoggingOutputSuppressor():
        opened = _open_pair(path) if path.name.lower().endswith(PAIR_SUFFIXES) else _open(path)
    named = (holder.filename for holder in opened.file_map.values())
    files = tuple(Path(name) for name in named if name and Path(name).is_file())
    affine, header = np.array(opened.affine, np.float64), opened.header
    shape, doubts = tuple(map(int, opened.shape)), []
    if isinstance(header, nibabel.Nifti1Header):
        doubts = _doubts_of_nifti(header, shape[:3])
        affine[:3] *= _MILLIMETRES.get(int(header["xyzt_units"]) & 7, 1.0)
    elif isinstance(header, nibabel.AnalyzeHeader) and len(files) < 3:
        doubts = ["is Analyze, which records no orientation; LAS is assumed"]
    if isinstance(header, nibabel.AnalyzeHeader) and not header.get("sform_code"):
        _require_spacing(opened, path)
    scaled = isinstance(opened.dataobj, ArrayProxy) and opened.dataobj.dtype.kind in "iu"
    step = abs(float(getattr(opened.dataobj, "slope", 0))) * scaled
    return VolumeFile(shape, affine, lambda: _voxels(opened, path), files, tuple(doubts), step)


def copy_geometry(source: Path, header: nibabel.Nifti1Header) -> None:
    """Give `header` both forms of a NIfTI file, so that every tool places the two alike."""
    with LoggingOutputSuppressor():
        paired = source.name.lower().endswith(PAIR_SUFFIXES)
        own = (_open_pair(source) if paired else _open(source)).header
    if isinstance(own, nibabel.Nifti1Header):
        forms = ("qform_code", "sform_code", "quatern", "qoffset", "srow", "pixdim", "xyzt_units")
        for field in own:
            if field.startswith(forms):
                header[field] = own[field]


def _open(path: Path) -> SpatialImage:
    opened = nibabel.load(path)
    if not isinstance(opened, SpatialImage):
        raise unreadable(path, "it holds no volume")
    return opened


def _open_pair(path: Path) -> SpatialImage:
    """The two files may differ in the case of their suffixes, and in being compressed."""
    suffix = next(each for each in PAIR_SUFFIXES if path.name.lower().endswith(each))
    stem = path.name[: -len(suffix)]
    holders = {}
    for role, ending in (("header", ".hdr"), ("image", ".img"), ("mat", ".mat")):
        endings = [e for own in (ending, f"{ending}.gz") for e in (own, own.upper())]
        places = (
            [path] if suffix.startswith(ending) else [path.with_name(stem + e) for e in endings]
        )
        found = next((place for place in places if place.is_file()), None)
        if found is None and role != "mat":
            raise InputError(f"{path} lacks its other half, {places[0].name}. Copy it too.")
        if found and role == "mat" and re.fullmatch(rb"[-+.\deE\s]+", found.read_bytes()[:200]):
            # FSL's text matrix, which only shares the name of SPM's.
            found = found / "unused"
        holders[role] = FileHolder(str(found or places[0]))
    with ImageOpener(str(holders["header"].filename)) as file:
        start = file.read(_LONGEST_HEADER)
    kinds: list[Any] = [nibabel.Nifti1Pair, nibabel.Nifti2Pair, nibabel.Spm2AnalyzeImage]
    for kind in kinds:
        if kind.header_class.may_contain_header(start):
            opened: SpatialImage = kind.from_file_map(holders)
            return opened
    raise unreadable(path, "its header is neither Analyze nor NIfTI")


def _doubts_of_nifti(header: nibabel.Nifti1Header, shape: tuple[int, ...]) -> list[str]:
    if not (header["qform_code"] or header["sform_code"]):
        return ["has neither a qform nor an sform, so no orientation; LAS is assumed"]
    if not (header["qform_code"] and header["sform_code"] and len(shape) == 3):
        return []
    try:
        qform, sform = (Grid(shape, form) for form in (header.get_qform(), header.get_sform()))
        # A qform cannot hold the slight shear that an sform may.
        if sform.drift(qform) < 0.5:
            return []
        return [f"has a qform ({qform}) that contradicts its sform ({sform}); the sform was used"]
    except (ValueError, TypeError):
        return ["has a qform that is not valid; the sform was used"]


def _require_spacing(opened: SpatialImage, path: Path) -> None:
    """nibabel would replace a spacing of 0 by 1 mm."""
    holder = opened.file_map.get("header") or opened.file_map["image"]
    kind: Any = type(opened.header)
    with ImageOpener(str(holder.filename)) as file:
        raw = kind(file.read(kind.sizeof_hdr), check=False)
    if len(opened.shape) >= 3 and not raw["pixdim"][1:4].all():
        raise InputError(f"{path} has a spacing of 0 in its header. Mend the header.")


def _voxels(opened: SpatialImage, path: Path) -> NDArray[Any]:
    proxy = opened.dataobj
    if isinstance(proxy, ArrayProxy):
        needed = proxy.offset + math.prod(map(int, proxy.shape)) * proxy.dtype.itemsize
        held = _length(Path(str(opened.file_map["image"].filename)), needed)
        if held < needed:
            raise InputError(
                f"{path} is truncated: its header needs {needed:,} bytes, and it holds {held:,}. "
                "Copy it again."
            )
    return np.asarray(proxy)


def _length(path: Path, needed: int) -> int:
    """Reading on past the voxels makes gzip verify its checksum, which nibabel never does."""
    if path.suffix.lower() not in (".gz", ".mgz"):
        return needed if path.suffix.lower() in (".bz2", ".zst") else path.stat().st_size
    held = 0
    with gzip.open(path) as file:
        while held < needed + 2**24 and (chunk := file.read(2**22)):
            held += len(chunk)
    return held
