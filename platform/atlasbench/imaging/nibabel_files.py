"""NIfTI, Analyze, MGH and MINC, through nibabel."""

import io
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from isal import igzip
from nibabel.arrayproxy import ArrayProxy
from nibabel.fileholders import FileHolder
from nibabel.imageglobals import logger
from nibabel.openers import ImageOpener
from nibabel.spatialimages import SpatialImage
from numpy.typing import NDArray

from atlasbench.errors import InputError
from atlasbench.imaging.signatures import format_of, is_zipped
from atlasbench.imaging.units import millimetres_in
from atlasbench.imaging.volume_file import VolumeFile, unreadable
from atlasbench.imaging.volumes import Grid
from atlasbench.io.files import writing

PAIR_SUFFIXES = (".hdr.gz", ".img.gz", ".hdr", ".img")
_MILLIMETRES = {1: 1000.0, 3: 0.001}  # by NIfTI's codes for metres and microns
_LONGEST_HEADER = 544
_KINDS: dict[str | None, Any] = {
    "NIfTI-1": nibabel.Nifti1Image,
    "NIfTI-2": nibabel.Nifti2Image,
    "MGH": nibabel.MGHImage,
    "MINC 1": nibabel.Minc1Image,
    "MINC 2": nibabel.Minc2Image,
}


def open_with_nibabel(path: Path) -> VolumeFile:
    with _opened(path) as opened:
        affine, header = np.array(opened.affine, np.float64), opened.header
        affine[:3] *= _unit(opened, path)
    named = (holder.filename for holder in opened.file_map.values())
    files = tuple(Path(name) for name in named if name and Path(name).is_file())
    shape, doubts = tuple(map(int, opened.shape)), []
    if isinstance(header, nibabel.Nifti1Header):
        doubts = _doubts_of_nifti(header, shape[:3])
    elif isinstance(header, nibabel.AnalyzeHeader) and len(files) < 3:
        doubts = ["is Analyze, which records no orientation; LAS is assumed"]
    if isinstance(header, nibabel.AnalyzeHeader) and not header.get("sform_code"):
        _require_spacing(opened, path)
    scaled = isinstance(opened.dataobj, ArrayProxy) and opened.dataobj.dtype.kind in "iu"
    step = abs(float(getattr(opened.dataobj, "slope", 0))) * scaled
    return VolumeFile(shape, affine, lambda: _voxels(path), files, tuple(doubts), step)


def copy_geometry(source: Path, header: nibabel.Nifti1Header) -> None:
    """Give `header` both forms of a NIfTI file, so that every tool places the two alike."""
    if source.is_dir() or not (_is_pair(source) or format_of(source) in ("NIfTI-1", "NIfTI-2")):
        return
    with _opened(source) as opened:
        own = opened.header
    if isinstance(own, nibabel.Nifti1Header):
        forms = ("qform_code", "sform_code", "quatern", "qoffset", "srow", "pixdim", "xyzt_units")
        for field in own:
            if field.startswith(forms):
                header[field] = own[field]


def _is_pair(path: Path) -> bool:
    return path.name.lower().endswith(PAIR_SUFFIXES) and not format_of(path)


@contextmanager
def _opened(path: Path) -> Iterator[SpatialImage]:
    """nibabel would go by the name, and print each header field that it fixes."""

    def silence(_: object) -> bool:
        return False

    logger.addFilter(silence)
    try:
        if _is_pair(path):
            yield _open_pair(path)
        elif kind := _KINDS.get(format_of(path)):
            with _content(path) as file:
                yield kind.from_file_map({"image": FileHolder(str(path), file)})
        elif isinstance(opened := nibabel.load(path), SpatialImage):
            yield opened
        else:
            raise unreadable(path, "it holds no volume")
    finally:
        logger.removeFilter(silence)


def _content(path: Path) -> Any:
    if path.suffix.lower() in (".bz2", ".zst"):
        return ImageOpener(str(path))
    return igzip.open(path) if is_zipped(path) else path.open("rb")


def _unit(opened: Any, path: Path) -> float:
    """The millimetres in the header's unit of length."""
    if isinstance(opened.header, nibabel.Nifti1Header):
        return _MILLIMETRES.get(int(opened.header["xyzt_units"]) & 7, 1.0)
    if isinstance(opened.header, nibabel.AnalyzeHeader):
        # Many programs leave other things in this field.
        unit = opened.header["vox_units"].item().strip(b" .")
        return millimetres_in(unit, path) if unit in (b"um", b"cm", b"m") else 1.0
    if isinstance(opened, nibabel.Minc1Image):
        axis = opened.dataobj.minc_file._dims[-1]  # type: ignore[attr-defined]
        return millimetres_in(getattr(axis, "units", ""), path)
    return 1.0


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
    with _content(Path(str(holder.filename))) as file:
        raw = kind(file.read(kind.sizeof_hdr), check=False)
    if len(opened.shape) >= 3 and not raw["pixdim"][1:4].all():
        raise InputError(f"{path} has a spacing of 0 in its header. Fix the header.")


def _voxels(path: Path) -> NDArray[Any]:
    with _opened(path) as opened:
        if not isinstance(proxy := opened.dataobj, ArrayProxy):
            return np.asarray(proxy)
        file = Path(str(opened.file_map["image"].filename))
        needed = proxy.offset + math.prod(map(int, proxy.shape)) * proxy.dtype.itemsize
        held = needed if file.suffix.lower() in (".bz2", ".zst") else file.stat().st_size
        if is_zipped(file) and (file.suffix.lower() != ".img" or format_of(file)):
            with igzip.open(file) as zipped:
                # Reading on past the voxels verifies the checksum, which nibabel never does.
                held = len(content := zipped.read(needed + 2**24))
            proxy.file_like = io.BytesIO(content)
        if held < needed:
            raise InputError(
                f"{path} is truncated: its header needs {needed:,} bytes, and it holds "
                f"{held:,}. Copy it again."
            )
        return np.asarray(proxy)


def save_nifti(nifti: nibabel.Nifti1Image, path: Path) -> None:
    """ISA-L zips faster than zlib. The same volume always gives the same bytes."""
    content = nifti.to_bytes()
    with writing(path) as partial:
        partial.write_bytes(
            igzip.compress(content, 1, mtime=0) if path.suffix == ".gz" else content
        )
