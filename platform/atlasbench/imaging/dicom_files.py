"""DICOM: a folder with a series of slices, or one file of many frames."""

import re
import warnings
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from nibabel import affines
from numpy.typing import NDArray

from atlasbench.errors import InputError
from atlasbench.imaging.itk_files import LPS_TO_RAS, itk_affine, itk_header, itk_shape, itk_voxels
from atlasbench.imaging.signatures import format_of, is_zipped
from atlasbench.imaging.volume_file import VolumeFile
from atlasbench.io.files import content_hash
from atlasbench_registry import Floats

_LOCALISER = re.compile(r"(?i)locali[sz]er|scout|survey|screen ?save")
_MOST_STRAY_SLICES = 3
_ENDINGS = (".dcm", ".ima", ".dcm.gz", ".ima.gz")
_NO_IMAGES = {
    "SEG": "a DICOM SEG. Convert it with dcmqi's segimage2itkimage",
    "RTSTRUCT": "a DICOM RT structure set. Convert it with plastimatch",
}


def is_dicom(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(132)[128:] == b"DICM" or path.name.lower().endswith(_ENDINGS)


def has_frames(path: Path) -> bool:
    """Whether a DICOM file is a volume by itself."""
    try:
        return int(_tags(path).get("NumberOfFrames") or 1) > 1
    except Exception:
        return False


def open_dicom(path: Path) -> VolumeFile:
    names, doubts = _series(path) if path.is_dir() else ([path], [])
    _refuse_rare_kinds(names[0])
    names, slices = _without_copies(names, doubts)
    if len(slices) == 1:
        if itk_shape(slices[0])[2] == 1:
            raise InputError(f"{path} is a single DICOM slice. Give the folder of its series.")
        return _open_frames(names[0], slices[0], doubts)
    if any(itk_shape(each)[2:] != (1,) for each in slices):
        raise InputError(f"{path} holds several volumes in one series. Keep one of them.")
    sizes = [itk_shape(each)[:2] for each in slices]
    order, affine = _stacked(np.array([*map(itk_affine, slices)]), sizes, path, doubts)
    return VolumeFile(
        (*sizes[order[0]], len(order)),
        affine,
        lambda: np.concatenate([itk_voxels(slices[index]) for index in order], 2),
        tuple(names[index] for index in order),
        tuple(doubts),
    )


def _refuse_rare_kinds(file: Path) -> None:
    """ITK would read some of them as images, and wrongly."""
    if is_zipped(file):
        raise InputError(f"{file} is gzipped DICOM. Unzip it and its series, as with gunzip.")
    tags = _tags(file)
    if kind := _NO_IMAGES.get(tags.get("Modality")):
        raise InputError(f"{file} is {kind}.")
    if "MOSAIC" in str(tags.get("ImageType")):
        raise InputError(f"{file} is a Siemens mosaic. Convert its series with dcm2niix.")


def _without_copies(names: list[Path], doubts: list[str]) -> tuple[list[Path], list[Any]]:
    """The files and their headers. Only those that share a position are compared."""
    headers = {name: itk_header(name, "GDCMImageIO") for name in names}
    at_place, kept = (
        Counter(header.GetOrigin() for header in headers.values()),
        dict[object, Path](),
    )
    for name, header in headers.items():
        content = name if at_place[header.GetOrigin()] == 1 else content_hash(name)
        if kept.setdefault(content, name) != name:
            doubts.append(f"has {name.name} and {kept[content].name} alike; one is left out")
    return [*kept.values()], [headers[name] for name in kept.values()]


def _stacked(
    places: Floats, sizes: Sequence[tuple[int, ...]], path: Path, doubts: list[str]
) -> tuple[list[int], Floats]:
    """The order of the slices that make the volume, and its affine. `places` are their own."""
    usual = np.median(places[:, :3, :2], axis=0)
    is_usual = np.abs(places[:, :3, :2] - usual).max((1, 2)) < 1e-3
    is_usual &= (np.array(sizes) == Counter(sizes).most_common(1)[0][0]).all(1)
    if stray := int((~is_usual).sum()):
        if stray > _MOST_STRAY_SLICES or 4 * stray > len(places):
            raise InputError(f"{path} has slices of different sizes or tilts. Keep one volume's.")
        doubts.append(f"has {stray} slices of another tilt or size, left out as a localiser's")
    kept = np.flatnonzero(is_usual)
    kept = kept[np.argsort(places[kept, :3, 3] @ np.cross(*usual.T) * _handedness(places[kept[0]]))]
    steps = np.diff(places[kept, :3, 3], axis=0)
    gaps = np.linalg.norm(steps, axis=1)
    if gaps.min() < 1e-3:
        raise InputError(f"{path} holds several volumes in one series. Keep one of them.")
    if np.abs(steps - steps.mean(0)).max() > 0.05 * gaps.min():
        raise InputError(
            f"{path} has slices from {gaps.min():.3g} to {gaps.max():.3g} mm apart, so some are "
            "missing or damaged. Copy the series again."
        )
    affine = places[kept[0]].copy()
    affine[:3, 2] = steps.mean(0)
    return kept.tolist(), affine


def _handedness(place: Floats) -> float:
    return -1 if np.linalg.det(place[:3, :3]) < 0 else 1


def _open_frames(path: Path, reader: Any, doubts: list[str]) -> VolumeFile:
    """ITK takes the frames in their stored order, and gives them all the first one's scale."""
    tags, shape = _tags(path), itk_shape(reader)
    frames = tags.get("PerFrameFunctionalGroupsSequence") or []

    def of_each(group: str, name: str) -> list[Any]:
        shared = tags.get("SharedFunctionalGroupsSequence") or []
        found = (
            [*(own for g in (frame, *shared) for own in g.get(group) or [])] for frame in frames
        )
        return [own[0].get(name) if own else None for own in found]

    positions = of_each("PlanePositionSequence", "ImagePositionPatient")
    tilts = of_each("PlaneOrientationSequence", "ImageOrientationPatient")
    spacings = of_each("PixelMeasuresSequence", "PixelSpacing")
    if len(frames) != shape[2] or not all([*positions, *tilts, *spacings]):
        doubts.append("gives no position for each frame; they are taken in their order")
        return VolumeFile(
            shape, itk_affine(reader), lambda: itk_voxels(reader), (path,), tuple(doubts)
        )
    places = np.array([_place(*each) for each in zip(positions, tilts, spacings, strict=True)])
    order, affine = _stacked(places, [shape[:2]] * len(frames), path, doubts)
    slopes, intercepts = (
        np.array([float(v or default) for v in of_each("PixelValueTransformationSequence", name)])
        for name, default in (("RescaleSlope", 1), ("RescaleIntercept", 0))
    )

    def voxels() -> NDArray[Any]:
        if not (np.ptp(slopes) or np.ptp(intercepts)):
            return itk_voxels(reader)[..., order]
        from pydicom.pixels.utils import pixel_array

        scaled: NDArray[Any] = (pixel_array(path).T * slopes + intercepts)[..., order]
        return scaled

    return VolumeFile((*shape[:2], len(order), *shape[3:]), affine, voxels, (path,), tuple(doubts))


def _place(position: Sequence[float], tilt: Sequence[float], spacing: Sequence[float]) -> Floats:
    """DICOM gives the distance between rows first."""
    row, column = np.array(tilt, float).reshape(2, 3)
    axes = np.stack([row * float(spacing[1]), column * float(spacing[0]), np.cross(row, column)], 1)
    place: Floats = LPS_TO_RAS @ affines.from_matvec(axes, np.array(position, float))
    return place


def _series(folder: Path) -> tuple[list[Path], list[str]]:
    """The files of its one series but for localisers, and a warning if there are such."""
    import SimpleITK as sitk

    while (
        len(below := [p for p in folder.iterdir() if _may_be_image(p)]) == 1 and below[0].is_dir()
    ):
        folder = below[0]
    sitk.ProcessObject.SetGlobalWarningDisplay(False)
    reader = sitk.ImageSeriesReader
    found = [
        [*map(Path, reader.GetGDCMSeriesFileNames(str(folder), series))]
        for series in reader.GetGDCMSeriesIDs(str(folder))
    ]
    for path in (each for each in sorted(below) if not found and each.is_file()):
        if is_dicom(path) or format_of(path) == "DICOM":
            _refuse_rare_kinds(path)
    scans = [names for names in found if len(found) == 1 or not _is_localiser(names[0])]
    if len(scans) != 1:
        titles = ", ".join(f"'{_tags(names[0]).get('SeriesDescription', '')}'" for names in found)
        raise InputError(
            f"{folder} holds {len(found)} DICOM series{f' ({titles})' * bool(found)}. "
            "Give the folder whose files are one."
        )
    # GDCM passes over what it cannot read, and a lost first or last slice leaves no gap.
    for path in sorted(set(below).difference(*found)):
        is_empty = path.is_file() and not (path.suffix or path.stat().st_size)
        if is_empty or (path.is_file() and is_dicom(path) and not _is_other_object(path)):
            raise InputError(
                f"{path} is empty, truncated or no image. Copy it again, or remove it."
            )
    return scans[0], ["also holds a localiser's series, which was left out"] * (len(found) > 1)


def _may_be_image(path: Path) -> bool:
    return not path.name.upper().startswith((".", "DICOMDIR"))


def _is_other_object(path: Path) -> bool:
    """Such as the raw data and the presentation states that Philips puts beside its slices."""
    try:
        kind = _tags(path).file_meta.MediaStorageSOPClassUID
    except Exception:
        return False
    return bool(kind.is_private or ("Storage" in kind.name and "Image Storage" not in kind.name))


def _is_localiser(path: Path) -> bool:
    tags = _tags(path)
    return bool(_LOCALISER.search(f"{tags.get('ImageType')} {tags.get('SeriesDescription')}"))


def _tags(path: Path) -> Any:
    import pydicom

    with warnings.catch_warnings(action="ignore"):
        return pydicom.dcmread(path, stop_before_pixels=True, force=True)
