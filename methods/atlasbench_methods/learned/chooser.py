"""The perceptron that serves every candidate, as a kernel. `learning` has it in PyTorch.

first  = relu(voxel's features · A + candidate's features · B + a)
second = relu(first · C + Σ share · first over the candidates · D + b)
logit  = second · e + log share
"""

from typing import NamedTuple

import numpy as np
from numpy import float32

from atlasbench_methods.learned.evidence import Features, log_shares
from atlasbench_methods.learned.votes import CANDIDATES
from atlasbench_registry import Floats
from atlasbench_registry.kernels import inlined, kernel
from atlasbench_registry.lanes import LANES, Lanes, load, maximum, store, total

WIDTH = 4 * LANES

Row = tuple[Lanes, Lanes, Lanes, Lanes]


class Weights(NamedTuple):
    """A, B, a, C, D, b and e. Each matrix is (inputs, WIDTH)."""

    of_voxel: Floats
    of_candidate: Floats
    first_bias: Floats
    of_own: Floats
    of_all: Floats
    second_bias: Floats
    last: Floats


def logits(weights: Weights, features: Features) -> Floats:
    """(voxels, CANDIDATES). Those of no candidate mean nothing."""
    shapes = [(each.shape[-1], WIDTH) for each in features[:2]] + [(WIDTH,)]
    if [each.shape for each in weights] != [*shapes, *[(WIDTH, WIDTH)] * 2, *[(WIDTH,)] * 2]:
        raise ValueError("its weights are for another number of contrasts, or are damaged")
    out = log_shares(features.shares)
    _correct(*features, *weights, out)
    return out


@inlined
def _row(values: Floats, at: int) -> Row:
    return (
        load(values, at),
        load(values, at + LANES),
        load(values, at + 2 * LANES),
        load(values, at + 3 * LANES),
    )


@inlined
def _plus_product(row: Row, inputs: Floats, at: int, matrix: Floats) -> Row:
    """Add the product of the flat `inputs` from `at` on with the matrix."""
    a, b, c, d = row
    for n in range(len(matrix)):
        value, (p, q, r, s) = inputs[np.uint64(at + n)], _row(matrix, n * WIDTH)
        a, b, c, d = a + value * p, b + value * q, c + value * r, d + value * s
    return a, b, c, d


@kernel
def _correct(
    voxels: Floats,
    candidates: Floats,
    shares: Floats,
    of_voxel: Floats,
    of_candidate: Floats,
    first_bias: Floats,
    of_own: Floats,
    of_all: Floats,
    second_bias: Floats,
    last: Floats,
    out: Floats,
) -> None:
    first, mean = np.empty(CANDIDATES * WIDTH, float32), np.empty(WIDTH, float32)
    shared_inputs, own_inputs = voxels.ravel(), candidates.ravel()
    for voxel in range(len(out)):
        shared = _plus_product(_row(first_bias, 0), shared_inputs, voxel * len(of_voxel), of_voxel)
        mean[:], count = 0, 0
        while count < CANDIDATES and shares[voxel, count]:
            at = (voxel * CANDIDATES + count) * len(of_candidate)
            row = _plus_product(shared, own_inputs, at, of_candidate)
            for part in range(4):
                active, at = maximum(row[part], 0.0), part * LANES
                store(first, count * WIDTH + at, active)
                store(mean, at, load(mean, at) + shares[voxel, count] * active)
            count += 1
        shared = _plus_product(_row(second_bias, 0), mean, 0, of_all)
        for rank in range(count):
            a, b, c, d = _plus_product(shared, first, rank * WIDTH, of_own)
            p, q, r, s = _row(last, 0)
            a, b, c, d = maximum(a, 0.0), maximum(b, 0.0), maximum(c, 0.0), maximum(d, 0.0)
            out[voxel, rank] += total(a * p + b * q + c * r + d * s)
