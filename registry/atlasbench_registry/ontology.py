"""The anatomical hierarchy above a task's classes."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Ontology:
    """`paths[c]` names the nodes from just below the root down to class `c` itself.

    One name may stand under two parents, so a node is its whole path. Background's is empty.
    """

    paths: tuple[tuple[str, ...], ...]
