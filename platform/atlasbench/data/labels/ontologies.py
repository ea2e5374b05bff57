"""Reads an anatomical hierarchy: a YAML tree, a table of levels, or MRICloud's lookup table."""

from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path

from atlasbench.data.tables import label_id, read_table, require_one_spelling
from atlasbench.errors import InputError
from atlasbench.io.files import read_text
from atlasbench.io.limits import MOST_YAML_BYTES
from atlasbench.io.yaml_text import parse_yaml
from atlasbench.spec.keys import OntologySpec

NodePath = tuple[str, ...]
Places = Iterator[tuple[int, NodePath]]

_MRICLOUD_COLUMNS = {"I": slice(5, 0, -1), "II": slice(10, 5, -1)}


def read_ontology(spec: OntologySpec, labels: Mapping[int, str]) -> dict[int, NodePath]:
    """Return each label's path from just below the root down to the label itself."""
    source = spec.path or "dataset.ontology.tree"
    if spec.path is None:
        places = _in_tree(source, spec.tree, ())
    elif spec.mricloud:
        places = in_mricloud_table(spec.path, spec.mricloud)
    elif spec.levels:
        places = _in_level_table(spec.path, [level.lower() for level in spec.levels])
    elif spec.path.suffix.lower() in (".yaml", ".yml", ".json"):
        places = _in_tree(source, parse_yaml(read_text(spec.path, MOST_YAML_BYTES), source), ())
    else:
        raise InputError(
            f"{source} is not a YAML tree. For a table, set dataset.ontology.levels to its columns "
            "from coarse to fine, or dataset.ontology.mricloud to I or II."
        )
    paths: dict[int, NodePath] = {}
    for label, nodes in places:
        if paths.setdefault(label, nodes) != nodes:
            raise InputError(f"{source} has label {label} twice. Give each label one place.")
    if missing := sorted(labels.keys() - paths):
        raise InputError(
            f"{source} lacks the labels {missing[:10]}. "
            "Add them, or leave them out of dataset.labels."
        )
    return _ending_in_leaves({label: paths[label] for label in labels})


def _ending_in_leaves(paths: dict[int, NodePath]) -> dict[int, NodePath]:
    """Labels that share their finest node, or sit on an inner one, become its children."""
    holders = Counter(path[:depth] for path in paths.values() for depth in range(len(path) + 1))
    return {
        label: path if path and holders[path] == 1 else (*path, str(label))
        for label, path in paths.items()
    }


def _in_tree(source: object, node: object, above: NodePath) -> Places:
    if isinstance(node, dict):
        for name, child in node.items():
            yield from _in_tree(source, child, (*above, str(name).strip()))
    elif isinstance(node, list):
        for child in node:
            yield from _in_tree(source, child, above)
    elif above and (type(node) is int or (isinstance(node, str) and node.isdecimal())):
        yield int(node), above
    else:
        raise InputError(
            f"{source}: '{'/'.join(above)}' holds {node!r:.60}. "
            "Give it a label id, a list of ids, or named children."
        )


def _in_level_table(path: Path, levels: list[str]) -> Places:
    rows = list(read_table(path, levels))
    for level in levels:
        require_one_spelling(path, rows, level)
    for line, row in rows:
        first = row.get("id") or next(cell for column, cell in row.items() if column)
        yield label_id(path, line, first), tuple(row[level] for level in levels if row[level])


def in_mricloud_table(path: Path, kind: str) -> Places:
    for line, text in enumerate(read_text(path).split("\n"), start=1):
        cells = [cell.strip() for cell in text.strip().split("\t")]
        is_header = "modify" in cells
        if is_header or not any(cells) or any(cell.startswith("xxxx") for cell in cells):
            continue
        if len(cells) != 11 or not all(cells):
            raise InputError(
                f"{path}, line {line} is not a row of MRICloud's table: an id and ten names, "
                "separated by tabs."
            )
        yield label_id(path, line, cells[0]), tuple(cells[_MRICLOUD_COLUMNS[kind]])
