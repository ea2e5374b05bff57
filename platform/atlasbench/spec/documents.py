"""Changes a spec's document before it is validated: short forms, overrides, chosen methods."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from atlasbench.errors import InputError
from atlasbench.spec.keys import ALL, ENSEMBLE

_LISTS = "methods", "test_on"
_OTHER_BUDGET = {"steps": "minutes", "minutes": "steps"}


def merged(base: object, changes: Mapping[str, Any]) -> dict[str, Any]:
    """Lay `changes` over `base`, section by section. A new training budget replaces the old."""
    result = dict(base) if isinstance(base, dict) else {}
    for key, value in changes.items():
        if key in _OTHER_BUDGET and value is not None and _OTHER_BUDGET[key] not in changes:
            result.pop(_OTHER_BUDGET[key], None)
        result[key] = merged(result.get(key), value) if isinstance(value, dict) else value
    return result


def spelt_out(document: dict[str, Any]) -> dict[str, Any]:
    """Expand the short forms, and drop sections left empty."""
    document = {key: value for key, value in document.items() if value is not None}
    if isinstance(document.get("dataset"), str):
        document["dataset"] = {"path": document["dataset"]}
    if isinstance(sites := document.get("test_on"), str | dict | list):
        listed = sites if isinstance(sites, list) else [sites]
        document["test_on"] = [{"path": own} if isinstance(own, str) else own for own in listed]
    if document.get("methods") == ALL:
        document["methods"] = [ALL]
    if isinstance(document.get("methods"), list):
        document["methods"] = [
            {"name": entry} if isinstance(entry, str) else entry for entry in document["methods"]
        ]
    return document


def label_of(entry: object) -> str:
    return str(entry.get("label") or entry.get("name")) if isinstance(entry, dict) else ""


def unlisted(name: str, entries: Sequence[Any]) -> dict[str, Any]:
    """The entry of a method that has none. It takes the keys of an entry `all`."""
    return next((entry for entry in entries if label_of(entry) == ALL), {}) | {"name": name}


def selected(entries: object, wanted: Sequence[str]) -> list[Any]:
    """The entries with each wanted label, else with that name, else the method at its defaults.

    An ensemble brings its members along. One that chooses them gets all, unless others are wanted.
    """
    listed = [e for e in entries if isinstance(e, dict)] if isinstance(entries, list) else []
    chosen: list[Any] = []
    for name in wanted:
        if name == ALL:
            chosen += [entry for entry in listed if entry not in chosen]
        matches = [entry for entry in listed if label_of(entry) == name]
        matches = matches or [entry for entry in listed if entry.get("name") == name]
        chosen += [entry for entry in matches or [unlisted(name, listed)] if entry not in chosen]
    ensembles = [entry for entry in chosen if entry.get("name") == ENSEMBLE]
    for entry in ensembles:
        members = params.get("members") if isinstance(params := entry.get("params"), dict) else None
        labels = re.split(r"\s*,\s*", members) if isinstance(members, str) else members
        if not isinstance(labels, list):
            labels = [*map(label_of, listed)] * (len(wanted) == len(ensembles))
        known = [*map(label_of, listed)]
        implied = [unlisted(str(n), listed) for n in labels if ALL in known and n not in known]
        own = [
            each
            for each in (*listed, *implied)
            if label_of(each) in map(str, labels) and each.get("name") != ENSEMBLE
        ]
        chosen += [entry for entry in own if entry not in chosen]
    return chosen


def overridden(document: dict[str, Any], key: str, value: object) -> dict[str, Any]:
    section, dot, _ = key.partition(".")
    if not (dot and section in _LISTS and isinstance(entries := document.get(section), list)):
        return merged(document, nested(key, value))
    labels = [label_of(entry) for entry in entries]
    name = key.split(".")[1]
    is_listed = name.isdecimal() or any(key.startswith(f"{section}.{own}.") for own in labels)
    if section == "methods" and ALL in labels and not is_listed:
        entries, labels = [*entries, unlisted(name, entries)], [*labels, name]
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
