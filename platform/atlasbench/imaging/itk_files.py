"""NRRD and MetaImage, through SimpleITK."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from nibabel import affines
from numpy.typing import NDArray

from atlasbench.imaging.segments import flattened, segments_in
from atlasbench.imaging.units import millimetres_in
from atlasbench.imaging.volume_file import VolumeFile
from atlasbench_registry import Floats

ITK_SUFFIXES = (".nrrd", ".nhdr", ".mha", ".mhd")
ITK_READERS = {"NRRD": "NrrdImageIO", "MetaImage": "MetaImageIO"}
LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])

_ORIENTATION = re.compile(rb"(?m)^(space directions:|(TransformMatrix|Orientation|Rotation) *=)")
_UNITS = re.compile(rb"(?m)^(space units:|units:|DistanceUnits *=)(.*)")


def open_with_itk(path: Path, kind: str) -> VolumeFile:
    reader = itk_header(path, ITK_READERS[kind])
    with path.open("rb") as file:
        text = re.split(rb"\n\r?\n|ElementDataFile", file.read(2**20))[0]
    oriented = _ORIENTATION.search(text)
    doubts = () if oriented else ("records no directions of its axes; LPS is assumed",)
    shape, affine = itk_shape(reader), _in_millimetres(itk_affine(reader), text, path)
    keys = (key for key in reader.GetMetaDataKeys() if key.startswith("Segment"))
    if not (segments := segments_in({key: reader.GetMetaData(key) for key in keys})):
        return VolumeFile(shape, affine, lambda: itk_voxels(reader), (), doubts)

    def labels() -> NDArray[Any]:
        voxels = itk_voxels(reader)
        if reader.GetNumberOfComponents() > 1:
            voxels = np.moveaxis(voxels, 0, -1)
        return flattened(voxels.reshape(*shape[:3], -1), segments, path)

    names = {each.id: each.name for each in segments}
    return VolumeFile(shape[:3], affine, labels, (), doubts, segments=names)


def _in_millimetres(affine: Floats, header: bytes, path: Path) -> Floats:
    """ITK ignores units. NRRD's `space units` are those of the world, and its `units` of axes."""
    if not (line := _UNITS.search(header)):
        return affine
    units = re.findall(r'"([^"]*)"', text := line[2].decode(errors="replace")) or [text]
    scales = [*np.broadcast_to([millimetres_in(unit, path) for unit in units[-3:]], 3), 1]
    scaled: Floats = affine * scales if line[1] == b"units:" else np.diag(scales) @ affine
    return scaled


def itk_header(path: Path, reader_name: str) -> Any:
    import SimpleITK as sitk

    reader = sitk.ImageFileReader()
    # By name, because ITK would go by the suffix.
    reader.SetImageIO(reader_name)
    reader.SetFileName(str(path))
    reader.ReadImageInformation()
    return reader


def itk_shape(reader: Any) -> tuple[int, ...]:
    components = reader.GetNumberOfComponents()
    return (*reader.GetSize(), *([components] if components > 1 else []))


def itk_affine(reader: Any) -> Floats:
    axes = reader.GetDimension()
    if axes < 3:
        return np.eye(4)
    linear = np.reshape(reader.GetDirection(), (axes, axes)) * reader.GetSpacing()
    affine: Floats = LPS_TO_RAS @ affines.from_matvec(linear[:3, :3], reader.GetOrigin()[:3])
    return affine


def itk_voxels(reader: Any) -> NDArray[Any]:
    import SimpleITK as sitk

    voxels: NDArray[Any] = sitk.GetArrayFromImage(reader.Execute()).T
    return voxels
