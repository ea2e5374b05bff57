"""A colour for each class, as (classes, 3) values from 0 to 255. Class 0 is black."""

import itertools
import math
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

# Okabe and Ito's colours, which stay apart under each common colour blindness.
ORANGE, SKY, GREEN, YELLOW, BLUE, VERMILION, PINK = COLOURS = (
    *("#E69F00", "#56B4E9", "#009E73", "#F0E442", "#0072B2", "#D55E00", "#CC79A7"),
)


def colours_for(classes: Array, count: int) -> Array:
    """No two classes share one, and those that touch in this map get very different ones."""
    offered = palette(count)
    if count - 1 <= len(COLOURS):
        return offered
    sparse, touching = classes[::2, ::2, ::2].astype(np.int64), [set[int]() for _ in range(count)]
    for lines in (np.moveaxis(sparse, axis, 0) for axis in range(3)):
        pairs = (lines[1:] * count + lines[:-1])[lines[1:] != lines[:-1]]
        for first, second in zip(*divmod(np.unique(pairs), count), strict=True):
            touching[first].add(second)
            touching[second].add(first)
    looks, chosen = _as_seen(offered / 255), np.zeros(count, int)
    for own in sorted(range(1, count), key=lambda each: -len(touching[each])):
        others = looks[[0, *chosen[sorted(touching[own])]]]
        apart = np.square(looks[:, None] - others).sum(2).min(1)
        apart[chosen] = -1
        chosen[own] = apart.argmax()
    return np.asarray(offered[chosen])


@cache
def palette(count: int) -> Array:
    """Black, the usual seven, and then each time the colour that looks least like all so far."""
    levels = np.linspace(0, 1, max(12, math.ceil((3 * count) ** (1 / 3))))
    usual = np.array([[*bytes.fromhex(own[1:])] for own in ("#000000", *COLOURS)]) / 255
    offered = np.array([*itertools.product(levels, repeat=3)])
    # Greys and dark colours would vanish into the scan.
    offered = np.r_[usual, offered[(np.ptp(offered, 1) > 0.25) & (offered.max(1) > 0.45)]]
    looks, chosen = _as_seen(offered), list[int]()
    apart = np.full(len(offered), np.inf)
    for number in range(count):
        chosen.append(number if number < len(usual) else int(apart.argmax()))
        apart = np.minimum(apart, np.square(looks - looks[chosen[-1]]).sum(1))
    return np.asarray(np.rint(255 * offered[chosen]), int)


def _as_seen(rgb: Array) -> Array:
    """In Oklab (Ottosson 2020), where equal distances look about equally large."""
    to_cones = [[0.4122, 0.5363, 0.0514], [0.2119, 0.6807, 0.1074], [0.0883, 0.2817, 0.6300]]
    to_lab = [[0.2105, 0.7936, -0.0041], [1.9780, -2.4286, 0.4506], [0.0259, 0.7828, -0.8087]]
    seen: Array = np.cbrt(rgb**2.2 @ np.transpose(to_cones)) @ np.transpose(to_lab)
    return seen
