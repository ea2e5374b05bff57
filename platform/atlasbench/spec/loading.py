"""Finds a spec, applies the command line's changes to it, and validates it."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from atlasbench.errors import InputError
from atlasbench.io.files import read_text, suggestion
from atlasbench.io.home import PathLike
from atlasbench.io.limits import MOST_YAML_BYTES
from atlasbench.io.yaml_text import parse_yaml
from atlasbench.migrations import upgraded_spec
from atlasbench.spec.keys import ENSEMBLE, Spec
from atlasbench.spec.paths import PathParams, with_absolute_paths
from atlasbench.spec.validation import validated

_LISTS = "methods", "test_on"
_OTHER_BUDGET = {"steps": "minutes", "minutes": "steps"}


def shipped_specs() -> dict[str, Path]:
    package = Path(__file__).parents[1]
    in_wheel, in_checkout = package / "benchmarks", package.parents[1] / "benchmarks"
    folder = in_wheel if in_wheel.is_dir() else in_checkout
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def load_spec(
    spec: PathLike,
    data: PathLike | None = None,
    methods: Sequence[str] | None = None,
    overrides: Mapping[str, object] | None = None,
    path_params: PathParams = lambda *_: (),
) -> Spec:
    """Read a YAML file or a shipped spec. Its paths come back absolute."""
    path = Path(spec)
    if not path.is_file():
        shipped = shipped_specs()
        if str(spec) not in shipped:
            hint = suggestion(str(spec), shipped)
            raise InputError(f"'{spec}' is no file, folder or shipped spec. {hint}")
        path = shipped[str(spec)]
    document = parse_yaml(read_text(path, MOST_YAML_BYTES), spec)
    if not isinstance(document, dict):
        raise InputError(f"{spec} is not a spec. Give it the keys 'dataset' and 'methods'.")
    return spec_from(document, spec, path.parent, data, methods, overrides, path_params)


def names_a_dataset(spec: PathLike, data: PathLike | None, overrides: Mapping[str, object]) -> bool:
    """Whether a run was given a dataset's folder or manifest in place of a spec."""
    path = Path(spec)
    if str(spec) in shipped_specs() and (data or "dataset.path" in overrides):
        return False
    is_table = path.suffix.lower() in (".csv", ".tsv", ".xlsx") or path.name == "dataset.json"
    return path.is_dir() or is_table


def spec_from(
    document: dict[str, Any],
    source: object,
    folder: Path,
    data: PathLike | None = None,
    methods: Sequence[str] | None = None,
    overrides: Mapping[str, object] | None = None,
    path_params: PathParams = lambda *_: (),
) -> Spec:
    """`folder` is what the document's own paths are relative to."""
    document = with_absolute_paths(_spelt_out(upgraded_spec(document)), folder, path_params)
    if methods is not None:
        document["methods"] = _selected(document.get("methods"), methods)
    if data is not None:
        document = merged(document, {"dataset": {"path": str(data), "phantom": None}})
    for key, value in (overrides or {}).items():
        document = _spelt_out(_overridden(document, key, value))
    return validated(Spec, with_absolute_paths(document, Path.cwd(), path_params), source)


def merged(base: object, changes: Mapping[str, Any]) -> dict[str, Any]:
    """Lay `changes` over `base`, section by section. A new training budget replaces the old."""
    result = dict(base) if isinstance(base, dict) else {}
    for key, value in changes.items():
        if key in _OTHER_BUDGET and value is not None and _OTHER_BUDGET[key] not in changes:
            result.pop(_OTHER_BUDGET[key], None)
        result[key] = merged(result.get(key), value) if isinstance(value, dict) else value
    return result


def _spelt_out(document: dict[str, Any]) -> dict[str, Any]:
    """Expand the short forms, and drop sections left empty."""
    document = {key: value for key, value in document.items() if value is not None}
    if isinstance(document.get("dataset"), str):
        document["dataset"] = {"path": document["dataset"]}
    if isinstance(sites := document.get("test_on"), str | dict | list):
        listed = sites if isinstance(sites, list) else [sites]
        document["test_on"] = [{"path": own} if isinstance(own, str) else own for own in listed]
    if isinstance(document.get("methods"), list):
        document["methods"] = [
            {"name": entry} if isinstance(entry, str) else entry for entry in document["methods"]
        ]
    return document


def _label_of(entry: object) -> str:
    return str(entry.get("label") or entry.get("name")) if isinstance(entry, dict) else ""


def _selected(entries: object, wanted: Sequence[str]) -> list[Any]:
    """The entries with each wanted label, else with that name, else the method at its defaults.

    An ensemble brings its members along. One that chooses them gets all, unless others are wanted.
    """
    listed = [e for e in entries if isinstance(e, dict)] if isinstance(entries, list) else []
    chosen: list[Any] = []
    for name in wanted:
        matches = [entry for entry in listed if _label_of(entry) == name]
        matches = matches or [entry for entry in listed if entry.get("name") == name]
        chosen += [entry for entry in matches or [{"name": name}] if entry not in chosen]
    ensembles = [entry for entry in chosen if entry.get("name") == ENSEMBLE]
    for entry in ensembles:
        members = params.get("members") if isinstance(params := entry.get("params"), dict) else None
        labels = re.split(r"\s*,\s*", members) if isinstance(members, str) else members
        if not isinstance(labels, list):
            labels = [*map(_label_of, listed)] * (len(wanted) == len(ensembles))
        own = (e for e in listed if _label_of(e) in map(str, labels) and e.get("name") != ENSEMBLE)
        chosen += [entry for entry in own if entry not in chosen]
    return chosen


def _overridden(document: dict[str, Any], key: str, value: object) -> dict[str, Any]:
    section, dot, _ = key.partition(".")
    if not (dot and section in _LISTS and isinstance(entries := document.get(section), list)):
        return merged(document, nested(key, value))
    labels = [_label_of(entry) for entry in entries]
    for index, label in enumerate(labels):
        for prefix in (f"{section}.{label}.", f"{section}.{index}."):
            if key.startswith(prefix):
                changed = merged(entries[index], nested(key.removeprefix(prefix), value))
                return {**document, section: [*entries[:index], changed, *entries[index + 1 :]]}
    raise InputError(
        f"--set {key}: write {section}.LABEL.KEY, where LABEL is one of {', '.join(labels)}."
    )


def nested(key: str, value: object) -> dict[str, Any]:
    """A dotted key as sections within sections. The keys of a `search` keep their dots."""
    first, dot, rest = key.partition(".")
    if first == "search" and dot:
        return {first: {rest: value}}
    return {first: nested(rest, value) if dot else value}
