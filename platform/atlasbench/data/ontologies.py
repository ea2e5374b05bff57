"""Reads an anatomical hierarchy."""

from collections.abc import Iterator, Mapping
from pathlib import Path

from atlasbench.errors import InputError
from atlasbench.files import parse_yaml, read_text

NodePath = tuple[str, ...]


def read_ontology(path: Path, labels: Mapping[int, str]) -> dict[int, NodePath]:
    """Return each label's path from just below the root down to the label itself."""
    paths: dict[int, NodePath] = {}
    for label, nodes in _walk(path, parse_yaml(read_text(path), path), ()):
        if paths.setdefault(label, nodes) != nodes:
            raise InputError(f"{path} has label {label} twice. Give each label one place.")
    if missing := sorted(labels.keys() - paths):
        raise InputError(
            f"{path} lacks the labels {missing[:10]}. "
            "Add them, or leave them out of dataset.labels."
        )
    return {label: paths[label] for label in labels}


def _walk(path: Path, node: object, above: NodePath) -> Iterator[tuple[int, NodePath]]:
    if isinstance(node, dict):
        for name, child in node.items():
            yield from _walk(path, child, (*above, str(name).strip()))
    elif isinstance(node, list):
        for child in node:
            yield from _walk(
                path, child, above if isinstance(child, dict) else (*above, str(child))
            )
    elif type(node) is int and above:
        yield node, above
    else:
        raise InputError(
            f"{path}: '{'/'.join(above)}' holds {node!r:.60}. "
            "Give it a label id, a list of ids, or named children."
        )
