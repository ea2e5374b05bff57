"""Reading and writing volumes."""

import hashlib
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from nibabel.spatialimages import SpatialImage
from numpy.typing import NDArray

from atlasbench.errors import InputError
from atlasbench.files import atomically
from atlasbench.imaging.volumes import Image, LabelMap, Volume
from atlasbench_registry import Floats

SUFFIXES = (".nii.gz", ".nii", ".mgz", ".mgh", ".hdr")
_MILLIMETRES = {1: 1000.0, 3: 0.001}  # by NIfTI's codes for metres and microns


def volume_name(path: Path) -> str | None:
    """A volume file's name without its suffix. None for other files, macOS's `._*` among them."""
    for suffix in SUFFIXES:
        if path.name.lower().endswith(suffix) and not path.name.startswith("."):
            return path.name[: -len(suffix)]
    return None


def read_image(path: Path, *, allow_blank: bool = True) -> Image:
    """NaN and infinite voxels, which resampling tools leave outside the scan, become 0."""
    array, affine = _read(path)
    array = np.nan_to_num(array.astype(np.float32), nan=0, posinf=0, neginf=0)
    if not allow_blank and array.min() == array.max():
        raise InputError(f"{path} is blank: every voxel is equal. Replace or remove it.")
    return Image(array, affine)


def read_labels(path: Path) -> LabelMap:
    array, affine = _read(path)
    if array.dtype.kind == "f":
        array = np.nan_to_num(array)
        fractions = np.abs(array - np.rint(array))
        # A header's scale factor leaves whole numbers slightly off.
        if fractions.max() > 0.01:
            raise InputError(
                f"{path} is not a label map: it holds {array.flat[fractions.argmax()]:.4g}. "
                "Labels are whole numbers; resample them by nearest neighbour."
            )
        array = np.rint(array)
    if array.min() < 0 or array.max() >= 2**32:
        raise InputError(
            f"{path} holds labels from {array.min():g} to {array.max():g}. "
            "Renumber them between 0 and 2³²−1."
        )
    return LabelMap(array.astype(np.min_scalar_type(int(array.max()))), affine)


def require_writable_name(path: Path) -> None:
    if not path.name.endswith((".nii", ".nii.gz")):
        raise InputError(f"cannot write {path}: end its name in .nii or .nii.gz.")


def write_volume(volume: Volume, path: Path) -> None:
    require_writable_name(path)
    nifti = nibabel.Nifti1Image(volume.array, volume.affine, dtype=volume.array.dtype)
    nifti.set_qform(volume.affine, code="aligned")
    nifti.header.set_xyzt_units("mm")
    try:
        with atomically(path) as partial:
            nifti.to_filename(partial)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Choose another path.") from error


def file_digest(path: Path) -> str:
    """A hash of the bytes of a volume's file, or of both files of an Analyze pair."""
    hashed = hashlib.sha256()
    for holder in _open(path).file_map.values():
        if holder.filename and Path(holder.filename).is_file():
            with Path(holder.filename).open("rb") as file:
                hashed.update(hashlib.file_digest(file, "sha256").digest())
    return hashed.hexdigest()


def _open(path: Path) -> SpatialImage:
    if not path.is_file():
        raise InputError(f"{path} does not exist or is not a file. Check the path.")
    try:
        opened = nibabel.load(path)
    except Exception as error:
        raise _unreadable(path, error) from error
    if not isinstance(opened, SpatialImage):
        raise _unreadable(path, "it holds no volume")
    return opened


def _read(path: Path) -> tuple[NDArray[Any], Floats]:
    opened = _open(path)
    shape = opened.shape
    if len(shape) < 3 or 0 in shape or any(size != 1 for size in shape[3:]):
        raise InputError(f"{path} has shape {shape}, not one 3D volume. Save one volume a file.")
    try:
        array = np.asarray(opened.dataobj).reshape(shape[:3])
    except Exception as error:
        raise _unreadable(path, error) from error
    if array.dtype.kind not in "iuf":
        raise InputError(f"{path} holds colour or complex voxels. Save one real number a voxel.")
    affine = np.array(opened.affine, np.float64)
    if isinstance(opened.header, nibabel.Nifti1Header):
        affine[:3] *= _MILLIMETRES.get(int(opened.header["xyzt_units"]) & 7, 1.0)
    if not np.isfinite(affine).all() or np.linalg.matrix_rank(affine[:3, :3]) < 3:
        raise InputError(f"{path} has no valid spacing or orientation. Mend its header.")
    return array, affine


def _unreadable(path: Path, cause: object) -> InputError:
    return InputError(f"cannot read {path} as a volume ({cause}). Save it again as NIfTI.")
