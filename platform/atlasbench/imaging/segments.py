"""3D Slicer's segmentations, whose segments have names, lie in layers and may be cropped."""

import itertools
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from nibabel import affines
from numpy.typing import NDArray

from atlasbench.errors import InputError
from atlasbench.imaging.volumes import Grid, LabelMap

Names = Mapping[int, str]


@dataclass(frozen=True)
class Segment:
    """`value` marks its voxels in its `layer`. `id` is that too, unless two layers share one."""

    id: int
    name: str
    value: int
    layer: int


def segments_in(header: Mapping[str, str]) -> tuple[Segment, ...]:
    """Before Slicer 4.11, each segment had a layer to itself, and the value 1."""
    found: list[tuple[str, int, int]] = []
    while (prefix := f"Segment{len(found)}_") + "Name" in header:
        value, layer = header.get(prefix + "LabelValue"), header.get(prefix + "Layer", len(found))
        found.append((header[prefix + "Name"].strip(), int(value or 1), int(layer)))
    values = [value for _, value, _ in found]
    ids = values if len(set(values)) == len(values) else range(1, len(found) + 1)
    segments, times = [], Counter[str]()
    for label, (name, *place) in sorted(zip(ids, found, strict=True)):
        # Slicer's own names only count, and from where depends on its version.
        name = f"Segment_{label}" if re.fullmatch(r"Segment(_\d+)?", name) else name
        times[plain_name(name)] += 1
        repeated = times[plain_name(name)]
        segments.append(Segment(label, name if repeated == 1 else f"{name} ({repeated})", *place))
    return tuple(segments)


def flattened(layers: NDArray[Any], segments: Sequence[Segment], path: Path) -> NDArray[Any]:
    """From (x, y, z, layers) to one id a voxel."""
    if layers.shape[3] == 1 and all(each.id == each.value for each in segments):
        return layers[..., 0]
    labels = np.zeros(layers.shape[:3], np.min_scalar_type(max(each.id for each in segments)))
    for segment in segments:
        inside = layers[..., segment.layer] == segment.value
        if (taken := labels[inside]).any():
            other = next(each.name for each in segments if each.id == taken.max())
            raise InputError(
                f"in {path}, the segments '{other}' and '{segment.name}' overlap in "
                f"{np.count_nonzero(taken == taken.max()):,} voxels. Subtract one from the other."
            )
        labels[inside] = segment.id
    return labels


def matched_by_name(
    files: Iterable[Names], known: Names
) -> tuple[list[dict[int, int]], dict[int, str]]:
    """Return each file's changes of id that give one name one id, and the names of those ids.

    A name takes the id that is `known` for it, else its commonest if that is free, else a new one.
    """
    files = list(files)
    ids = {plain_name(name): label for label, name in known.items()}
    names = {}
    uses = Counter((plain_name(name), label) for own in files for label, name in own.items())
    spelling = {plain_name(name): name for own in files[::-1] for name in own.values()}
    taken = {ids[name] for name in spelling if name in ids}
    highest = max([0, *known, *(label for _, label in uses)])
    spare = ((name, highest + n) for n, name in enumerate(spelling, 1))
    for name, label in itertools.chain((pair for pair, _ in uses.most_common()), spare):
        if name not in ids and label not in taken:
            ids[name], names[label] = label, spelling[name]
            taken.add(label)
    changes = [{old: ids[plain_name(name)] for old, name in own.items()} for own in files]
    return [{old: new for old, new in own.items() if old != new} for own in changes], names


def plain_name(name: str) -> str:
    return " ".join(re.sub(r"[-_.]", " ", name.casefold()).split())


def covering(first: Grid, second: Grid) -> Grid:
    """The smallest grid on the voxels of `first` that holds both."""
    corners = np.array(list(itertools.product(*((0, n - 1) for n in second.shape))))
    there = np.rint(affines.apply_affine(np.linalg.solve(first.affine, second.affine), corners))
    start, stop = np.minimum(there.min(0), 0), np.maximum(there.max(0) + 1, first.shape)
    shape = tuple((stop - start).astype(int).tolist())
    return Grid(shape, first.affine @ affines.from_matvec(np.eye(3), start))


def extended(labels: LabelMap, grid: Grid) -> LabelMap:
    """Padded to `grid`, if it is a box of that grid's voxels. Otherwise as it is."""
    if labels.grid.canonical().matches(grid.canonical()):
        return labels
    own = labels.ordered_like(grid)
    start = np.rint(np.linalg.solve(grid.affine, own.affine)[:3, 3]).astype(int)
    box = Grid(own.grid.shape, grid.affine @ affines.from_matvec(np.eye(3), start))
    voxels = np.argwhere(own.array) + start
    if not box.matches(own.grid) or (voxels < 0).any() or (voxels >= grid.shape).any():
        return labels
    array = np.zeros(grid.shape, own.array.dtype)
    array[tuple(voxels.T)] = own.array[own.array > 0]
    return LabelMap(array, grid.affine)
