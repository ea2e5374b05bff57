"""NRRD, MetaImage and DICOM, through SimpleITK."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from nibabel import affines
from numpy.typing import NDArray

from atlasbench.errors import InputError
from atlasbench.imaging.volume_file import VolumeFile
from atlasbench_registry import Floats

ITK_READERS = {
    ".nrrd": "NrrdImageIO",
    ".nhdr": "NrrdImageIO",
    ".mha": "MetaImageIO",
    ".mhd": "MetaImageIO",
}
_ORIENTATION = re.compile(rb"(?m)^(space directions:|(TransformMatrix|Orientation|Rotation) *=)")
_LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])


def open_with_itk(path: Path) -> VolumeFile:
    reader = _header(path, ITK_READERS[path.suffix.lower()])
    with path.open("rb") as file:
        oriented = _ORIENTATION.search(file.read(2**16))
    doubts = () if oriented else ("records no directions of its axes; LPS is assumed",)
    return VolumeFile(_shape(reader), _affine(reader), lambda: _voxels(reader), (), doubts)


def is_dicom(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(132)[128:] == b"DICM" or path.suffix.lower() in (".dcm", ".ima")


def open_dicom(path: Path) -> VolumeFile:
    """A folder with one series, or one file that holds all its frames."""
    names = _series(path) if path.is_dir() else [path]
    slices = [_header(name, "GDCMImageIO") for name in names]
    first = slices[0]
    if len(slices) == 1:
        if _shape(first)[2] == 1:
            raise InputError(f"{path} is a single DICOM slice. Give the folder of its series.")
        return VolumeFile(_shape(first), _affine(first), lambda: _voxels(first), tuple(names))
    places = np.array([_affine(each) for each in slices])
    steps = np.diff(places[:, :3, 3], axis=0)
    gaps = np.linalg.norm(steps, axis=1)
    if gaps.min() < 1e-3 or any(_shape(each)[2:] != (1,) for each in slices):
        raise InputError(f"{path} holds several volumes in one series. Keep one of them.")
    if np.abs(steps - steps.mean(0)).max() > 0.05 * gaps.min():
        raise InputError(
            f"{path} has slices from {gaps.min():.3g} to {gaps.max():.3g} mm apart, so some are "
            "missing or damaged. Copy the series again."
        )
    if np.ptp(places[:, :3, :2], axis=0).max() > 1e-3 or len(set(map(_shape, slices))) > 1:
        raise InputError(f"{path} has slices of different sizes or tilts. Keep one volume's.")
    affine = places[0]
    affine[:3, 2] = steps.mean(0)
    shape = (*_shape(first)[:2], len(slices))
    return VolumeFile(
        shape, affine, lambda: np.concatenate([*map(_voxels, slices)], 2), tuple(names)
    )


def _series(folder: Path) -> list[Path]:
    """The files in the order of their positions."""
    import SimpleITK as sitk

    sitk.ProcessObject.SetGlobalWarningDisplay(False)
    found = sitk.ImageSeriesReader.GetGDCMSeriesIDs(str(folder))
    if len(found) != 1:
        raise InputError(
            f"{folder} holds {len(found)} DICOM series. Give the folder whose files are one."
        )
    names = [*map(Path, sitk.ImageSeriesReader.GetGDCMSeriesFileNames(str(folder), found[0]))]
    # GDCM passes over what it cannot read, and a lost first or last slice leaves no gap.
    for path in sorted(set(folder.iterdir()) - set(names)):
        is_slice = path.is_file() and not path.name.upper().startswith((".", "DICOMDIR"))
        if is_slice and (is_dicom(path) or not (path.suffix or path.stat().st_size)):
            raise InputError(
                f"{path} is empty, truncated or no image. Copy it again, or remove it."
            )
    return names


def _header(path: Path, kind: str) -> Any:
    import SimpleITK as sitk

    reader = sitk.ImageFileReader()
    # By name, because ITK knows only lower-case suffixes.
    reader.SetImageIO(kind)
    reader.SetFileName(str(path))
    reader.ReadImageInformation()
    return reader


def _shape(reader: Any) -> tuple[int, ...]:
    components = reader.GetNumberOfComponents()
    return (*reader.GetSize(), *([components] if components > 1 else []))


def _affine(reader: Any) -> Floats:
    axes = reader.GetDimension()
    if axes < 3:
        return np.eye(4)
    linear = np.reshape(reader.GetDirection(), (axes, axes)) * reader.GetSpacing()
    affine: Floats = _LPS_TO_RAS @ affines.from_matvec(linear[:3, :3], reader.GetOrigin()[:3])
    return affine


def _voxels(reader: Any) -> NDArray[Any]:
    import SimpleITK as sitk

    voxels: NDArray[Any] = sitk.GetArrayFromImage(reader.Execute()).T
    return voxels
