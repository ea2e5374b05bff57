"""The anatomical hierarchy above a task's classes."""

from dataclasses import dataclass
from itertools import takewhile

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Ontology:
    """A tree whose leaves are the classes.

    `paths[c]` names the nodes from just below the root down to class `c` itself.

    One name may stand under two parents, so a node is its whole path. Background's is empty.
    """

    paths: tuple[tuple[str, ...], ...]

    def distances(self) -> NDArray[np.float32]:
        """(classes, classes): the height of two classes' lowest common ancestor over the tree's.

        This is eq. 3 of Lyu et al. 2023. Background meets every other class at the root.
        """
        heights: dict[tuple[str, ...], int] = {}
        for path in self.paths:
            for depth in range(len(path) + 1):
                heights[path[:depth]] = max(heights.get(path[:depth], 0), len(path) - depth)

        def shared(first: tuple[str, ...], second: tuple[str, ...]) -> tuple[str, ...]:
            pairs = zip(first, second, strict=False)
            return tuple(name for name, _ in takewhile(lambda pair: pair[0] == pair[1], pairs))

        table = np.array([[heights[shared(a, b)] for b in self.paths] for a in self.paths])
        np.fill_diagonal(table, 0)
        return np.asarray(table / max(heights[()], 1), np.float32)
