"""Features of a candidate, from its whole structure as the vote draws it in the scan itself."""

import math

import numpy as np
from numpy import float32

from atlasbench_methods.learned.scene import Scene
from atlasbench_methods.learned.votes import CANDIDATES
from atlasbench_registry import Floats, Labels, Ranking
from atlasbench_registry.kernels import in_slabs, inlined, kernel
from atlasbench_registry.threads import reserved_threads, thread_count

_OF_SHAPE, _OF_A_SCAN = 7, 5
LOG_SIZE = 0
# Beyond a structure's last vote, in voxels. It holds the neighbours' candidates and their slopes.
_MARGIN = 4
_NEAR_VOXELS, _WIDE_CELLS = 1.0, 1.5
_VARIANCE_FLOOR = 0.01
# Where less of a structure is near, its mean there gives way to its mean everywhere.
_LITTLE = 2e-3


def structure_features(
    scene: Scene, vote: Ranking, voxels: Labels, candidates: Ranking, classes: int
) -> Floats:
    """(voxels, CANDIDATES, features).

    - The structure's size, its share as it is and blurred a little, the slope of that, and how
      much of its sure part lies around. The cubed share marks that part.
    - For each scan: the intensity against the sure part's, nearby and overall, and how fast it
      rises towards the structure.
    """
    count = _OF_SHAPE + _OF_A_SCAN * len(scene.scans)
    features = np.zeros((len(voxels), CANDIDATES, count), float32)
    keys = np.where(candidates.shares > 0, candidates.classes, np.int16(classes)).ravel()
    order = np.argsort(keys, kind="stable")
    ends = np.searchsorted(keys[order], np.arange(classes + 1, dtype=np.int16))
    bounds, smooth = _bounds(*vote, classes), scene.blurred(scene.scans, 0.7)

    def describe(label: int, rows: Labels) -> None:
        low = np.maximum(bounds[label, 0] - _MARGIN, 0)
        shape = np.minimum(bounds[label, 1] + 1 + _MARGIN, scene.shape) - low
        share = np.empty(shape, float32)
        moments = np.zeros((1 + 2 * len(scene.scans), *(shape + 1) // 2), float32)
        _draw(*vote, label, low, scene.scans, share, moments)
        overall = moments.sum((1, 2, 3))
        blurs = scene.blurred(share, _NEAR_VOXELS), scene.blurred(moments, _WIDE_CELLS)
        where = rows, voxels, low, float32(share.sum())
        _read(*where, scene.scans, smooth, share, *blurs, overall / (overall[0] + 1e-6), features)

    def take_turns(thread: int, _: int) -> None:
        with reserved_threads(1):
            for label in by_size[thread::threads]:
                if len(rows := order[ends[label] : ends[label + 1]]):
                    describe(label, rows)

    by_size, threads = np.argsort(-np.diff(ends)).tolist(), thread_count()
    in_slabs(take_turns, threads)
    return features


@kernel
def _bounds(classes: Labels, shares: Floats, count: int) -> Labels:
    """(classes, 2, 3): the first and the last voxel that has a vote for each."""
    bounds = np.zeros((count, 2, 3), np.int64)
    bounds[:, 0] = max(shares.shape)
    for x, y, z in np.ndindex(shares.shape[:3]):
        for rank in range(CANDIDATES):
            if not shares[x, y, z, rank]:
                break
            label = classes[x, y, z, rank]
            for axis, position in enumerate((x, y, z)):
                bounds[label, 0, axis] = min(bounds[label, 0, axis], position)
                bounds[label, 1, axis] = max(bounds[label, 1, axis], position)
    return bounds


@kernel
def _draw(
    classes: Labels,
    shares: Floats,
    label: int,
    low: Labels,
    scans: Floats,
    share: Floats,
    moments: Floats,
) -> None:
    """A box of one class's share, and each cell's mean of its cube times 1, value and value²."""
    nx, ny, nz = share.shape
    for x, y in np.ndindex(nx, ny):
        a, b = low[0] + x, low[1] + y
        names, parts = classes[a, b, low[2] :], shares[a, b, low[2] :]
        for z in range(nz):
            own = float32(0)
            for rank in range(CANDIDATES):
                own += parts[z, rank] if names[z, rank] == label else float32(0)
            share[x, y, z] = own
        for z in range(nz):
            if share[x, y, z]:
                sure = share[x, y, z] ** 3 / float32(8)
                moments[0, x // 2, y // 2, z // 2] += sure
                for scan in range(len(scans)):
                    value = scans[scan, a, b, low[2] + z]
                    moments[1 + 2 * scan, x // 2, y // 2, z // 2] += sure * value
                    moments[2 + 2 * scan, x // 2, y // 2, z // 2] += sure * value * value


@inlined
def slopes(volume: Floats, x: int, y: int, z: int) -> tuple[float32, float32, float32]:
    nx, ny, nz = volume.shape
    return (
        volume[min(x + 1, nx - 1), y, z] - volume[max(x - 1, 0), y, z],
        volume[x, min(y + 1, ny - 1), z] - volume[x, max(y - 1, 0), z],
        volume[x, y, min(z + 1, nz - 1)] - volume[x, y, max(z - 1, 0)],
    )


@inlined
def _against(value: float32, mean: float32, square: float32) -> tuple[float32, float32]:
    """The difference, and a measure from 0 to 1 of how many deviations that is."""
    off, variance = value - mean, max(square - mean * mean, float32(0)) + float32(_VARIANCE_FLOOR)
    return off, off * off / (off * off + float32(4) * variance)


@kernel
def _read(
    rows: Labels,
    voxels: Labels,
    low: Labels,
    size: float32,
    scans: Floats,
    smooth: Floats,
    share: Floats,
    near: Floats,
    wide: Floats,
    overall: Floats,
    features: Floats,
) -> None:
    (_, _, ny, nz), log_size, little = scans.shape, math.log(size + 1), float32(_LITTLE)
    for row in rows:
        voxel, rank = divmod(row, CANDIDATES)
        line, c = divmod(voxels[voxel], nz)
        a, b = divmod(line, ny)
        x, y, z = a - low[0], b - low[1], c - low[2]
        out, around = features[voxel, rank], wide[:, x // 2, y // 2, z // 2]
        u, v, w = slopes(near, x, y, z)
        slope = math.sqrt(u * u + v * v + w * w)
        out[LOG_SIZE], out[1], out[2], out[3] = log_size, near[x, y, z], around[0], slope
        out[4], out[5] = math.sqrt(near[x, y, z]), math.sqrt(math.sqrt(around[0]))
        out[6] = share[x, y, z]
        for scan in range(len(scans)):
            value, at, first = scans[scan, a, b, c], _OF_SHAPE + _OF_A_SCAN * scan, 1 + 2 * scan
            mean = (around[first] + little * overall[first]) / (around[0] + little)
            square = (around[first + 1] + little * overall[first + 1]) / (around[0] + little)
            out[at], out[at + 1] = _against(value, mean, square)
            out[at + 2], out[at + 3] = _against(value, overall[first], overall[first + 1])
            p, q, r = slopes(smooth[scan], a, b, c)
            out[at + 4] = (u * p + v * q + w * r) / (slope + float32(0.02))
