"""A volume on disk whose header is read, and whose voxels are not yet."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from atlasbench.errors import InputError
from atlasbench_registry import Floats, Shape


@dataclass(frozen=True)
class VolumeFile:
    """An opened volume file.

    `shape` may have any number of axes. `doubts` are warnings, to follow the file's name.

    `files` decide the content. There are none if the header points at files of its own choosing.
    `step` is the least difference between voxels that are stored as scaled integers.
    `segments` names the ids of a segmentation of 3D Slicer's.
    """

    shape: Shape
    affine: Floats
    voxels: Callable[[], NDArray[Any]]
    files: tuple[Path, ...]
    doubts: tuple[str, ...] = ()
    step: float = 0.0
    segments: Mapping[int, str] = field(default_factory=dict)


def unreadable(path: Path, cause: object) -> InputError:
    if isinstance(cause, MemoryError):
        return InputError(f"{path} does not fit in memory. Crop it, or use a larger machine.")
    # ITK puts its own source file first, and the reason last.
    lines = [line for line in str(cause).splitlines() if line.strip()] or [type(cause).__name__]
    reason = lines[-1] if isinstance(cause, RuntimeError) else " ".join(lines)
    reason = reason.replace("Reason: Success", "its voxels end early")
    return InputError(
        f"cannot read {path} as a volume ({reason.strip():.300}). It is truncated, damaged or of "
        "another format: copy it again, or save it as NIfTI."
    )
