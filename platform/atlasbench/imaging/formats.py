"""Reading and writing volumes."""

import hashlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from numpy.typing import NDArray

from atlasbench.errors import InputError, warn
from atlasbench.imaging.dicom_files import is_dicom, open_dicom
from atlasbench.imaging.itk_files import ITK_READERS, ITK_SUFFIXES, open_with_itk
from atlasbench.imaging.nibabel_files import copy_geometry, open_with_nibabel, save_nifti
from atlasbench.imaging.signatures import format_of
from atlasbench.imaging.storage_faults import mended
from atlasbench.imaging.volume_file import VolumeFile, unreadable
from atlasbench.imaging.volumes import Image, LabelMap, Volume
from atlasbench.io.files import require_fetched
from atlasbench.io.limits import require_few_labels, require_few_voxels
from atlasbench_registry import Floats, Labels

_OF_NIBABEL = (".nii.gz", ".nii", ".mgz", ".mgh", ".hdr", ".hdr.gz", ".mnc", ".mnc.gz")
SUFFIXES = (*_OF_NIBABEL, *ITK_SUFFIXES)

OnDoubt = Callable[[str], None]
"""Receives a warning about a file, worded to follow its name."""


def volume_name(path: Path) -> str | None:
    """A volume file's name without its suffix. None for other files, macOS's `._*` among them."""
    for suffix in SUFFIXES:
        if path.name.lower().endswith(suffix) and not path.name.startswith("."):
            return path.name[: -len(suffix)]
    return None


def case_name(path: Path) -> str | None:
    """As `volume_name`, and without the `.seg` that 3D Slicer adds."""
    name = volume_name(path)
    return name and (name[:-4] if path.name.lower().endswith((".seg.nrrd", ".seg.nhdr")) else name)


def segment_names(path: Path) -> Mapping[int, str]:
    """Empty for all but 3D Slicer's segmentations."""
    with _reading(path):
        return _open(path).segments if path.is_file() and format_of(path) == "NRRD" else {}


def read_image(path: Path, *, allow_blank: bool = True, on_doubt: OnDoubt | None = None) -> Image:
    """NaN and infinite voxels, which resampling tools leave outside the scan, become 0."""
    array, opened = _read(path, on_doubt)
    doubts: list[str] = []
    with _reading(path):
        array = mended(array, doubts.append)
    for doubt in doubts:
        tell(doubt, path, on_doubt)
    if not allow_blank and array.min() == array.max():
        raise InputError(f"{path} is blank: every voxel is equal. Replace or remove it.")
    return Image(array, opened.affine)


def read_labels(path: Path, *, on_doubt: OnDoubt | None = None) -> LabelMap:
    array, opened = _read(path, on_doubt)
    if array.dtype.kind == "f":
        array = _rounded(array, opened.step, path, on_doubt)
    if array.min() < 0 or array.max() >= 2**32:
        raise InputError(
            f"{path} holds values from {array.min():g} to {array.max():g}. "
            "Renumber them between 0 and 2³²−1, if they are labels and not intensities."
        )
    labels = LabelMap(array.astype(np.min_scalar_type(int(array.max()))), opened.affine)
    count = len(labels.ids())
    if _holds_intensities(labels.array, count):
        raise InputError(
            f"{path} is not a label map: it holds intensities, {count:,} different values that "
            "change from voxel to voxel. Check that image and label are not swapped."
        )
    require_few_labels(count, path)
    return labels


def _rounded(array: Floats, step: float, path: Path, on_doubt: OnDoubt | None) -> Floats:
    """A scale factor leaves whole numbers slightly off, also once it is gone from the header."""
    whole: Floats = np.rint(array)
    fractions = np.abs(array - whole)
    if fractions.max() <= max(0.01, 0.51 * step * (step < 0.3)):
        return whole
    example, values = f"{array.flat[fractions.argmax()]:.6g}", np.unique(array)
    if values[0] >= 0 and values[-1] < 1.01:
        raise InputError(
            f"{path} is not a label map: it holds fractional values from 0 to 1, such as "
            f"{example}. If they are probabilities, threshold them at 0.5, and save integers."
        )
    step = max(step, float(values[-1]) / 255)
    if step >= 1 or fractions.max() > 0.51 * step or len(np.unique(np.rint(values))) < len(values):
        raise InputError(
            f"{path} is not a label map: it holds fractional values, such as {example}. If they "
            "are not intensities, resample the original labels by nearest neighbour, and save "
            "them as integers."
        )
    tell(
        f"holds ids that were scaled to 8 bits, such as {example}; they are rounded", path, on_doubt
    )
    return whole


def tell(doubt: str, path: Path, on_doubt: OnDoubt | None) -> None:
    if on_doubt:
        on_doubt(doubt)
    else:
        warn(f"{path} {doubt}.")


def require_writable_name(path: Path) -> None:
    if not path.name.endswith((".nii", ".nii.gz")):
        raise InputError(f"cannot write {path}: end its name in .nii or .nii.gz.")


def write_volume(volume: Volume, path: Path, *, like: Path | None = None) -> None:
    """`like` is a file on the same grid, in the same axis order."""
    require_writable_name(path)
    nifti = nibabel.Nifti1Image(volume.array, volume.affine, dtype=volume.array.dtype)
    nifti.set_qform(volume.affine, code="aligned")
    nifti.header.set_xyzt_units("mm")
    if like:
        copy_geometry(like, nifti.header)
        nifti = nibabel.Nifti1Image(volume.array, None, nifti.header)
    save_nifti(nifti, path)


def file_digest(path: Path) -> str:
    """A hash of the bytes of a volume's files, or else of its voxels and geometry."""
    opened, hashed = _open(path), hashlib.sha256()
    with _reading(path):
        for each in opened.files:
            with each.open("rb") as file:
                hashed.update(hashlib.file_digest(file, "sha256").digest())
        if not opened.files:
            voxels = opened.voxels()
            hashed.update(f"{voxels.dtype}{voxels.shape}{opened.affine.tolist()}".encode())
            hashed.update(voxels.tobytes("A"))
    return hashed.hexdigest()


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise unreadable(path, error) from error


def _open(path: Path) -> VolumeFile:
    """Read the header, and refuse whatever it shows to be wrong."""
    with _reading(path):
        require_fetched(path)
        if not (path.is_file() or path.is_dir()):
            raise InputError(f"{path} does not exist or is not a file. Check the path.")
        if path.is_file() and not path.stat().st_size:
            raise InputError(f"{path} is empty. Copy it again.")
        kind = "DICOM" if path.is_dir() else format_of(path)
        if kind == "DICOM" or (kind is None and is_dicom(path)):
            opened = open_dicom(path)
        elif kind and kind in ITK_READERS:
            opened = open_with_itk(path, kind)
        else:
            opened = open_with_nibabel(path)
    shape = opened.shape
    if len(shape) < 3 or min(shape) < 1 or any(size != 1 for size in shape[3:]):
        if len(shape) <= 3 or min(shape) < 1:
            raise InputError(
                f"{path} has shape {shape}: not one 3D volume. Save one volume a file."
            )
        raise InputError(
            f"{path} has shape {shape}: several volumes, not one 3D volume. Save one volume a "
            "file. If there is one for each class, save the number of each voxel's largest."
        )
    require_few_voxels(shape[:3], path, "Fix its header, or crop it.")
    if not np.isfinite(opened.affine).all() or np.linalg.matrix_rank(opened.affine[:3, :3]) < 3:
        raise InputError(f"{path} has no valid spacing or orientation. Fix its header.")
    return opened


def _read(path: Path, on_doubt: OnDoubt | None) -> tuple[NDArray[Any], VolumeFile]:
    opened = _open(path)
    doubts = list(opened.doubts)
    with _reading(path):
        array = opened.voxels().reshape(opened.shape[:3])
        if array.dtype.kind == "f" and (bad := array.size - np.isfinite(array).sum()):
            doubts.append(f"has {bad:,} NaN or infinite voxels, which count as 0")
            array = np.nan_to_num(array, nan=0, posinf=0, neginf=0)
    if array.dtype.kind not in "iuf":
        raise InputError(f"{path} holds colour or complex voxels. Save one real number a voxel.")
    for doubt in doubts:
        tell(doubt, path, on_doubt)
    return array, opened


def _holds_intensities(values: Labels, distinct: int) -> bool:
    """A label mostly equals its neighbour. An intensity only resembles it."""
    if distinct <= 20:
        return False
    likeness = 0.0
    for axis in range(3):
        lines = np.moveaxis(values, axis, 0)[:, ::2, ::2]
        inside = (lines[1:] > 0) & (lines[:-1] > 0)
        first, second = lines[1:][inside], lines[:-1][inside]
        if len(first) > 1:
            if np.mean(first == second) > 0.35:
                return False
            likeness = max(likeness, np.corrcoef(first, second)[0, 1])
    return likeness > 0.5 or distinct > 200
