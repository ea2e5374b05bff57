"""Brings what earlier releases stored up to today's formats.

Each function takes plain values as they were read, and leaves current ones as they are.
"""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

Document = dict[str, Any]

# Spec format 1 and model formats 1 to 3 lacked these keys, or omitted them at these values.
_OMITTED: Document = {
    "repeats": 1,
    "network_params": {},
    "stress": [],
    "test_on": [],
    "dataset": {
        "mask_folder": None,
        "contrasts": [],
        "use_description": True,
        "drop_specks": False,
        "unlabelled": None,
    },
    "split": {"labelled": None},
    "prepare": {"match_stripping": True, "crop_size": None, "register_contrasts": False},
    "atlases": {"mirror": False},
    "training": {"recipe": "own", "gpu_share": 1.0, "start_from": None, "unlabelled_share": 0.8},
    "report": {"subgroups": None, "ids": False},
}
_OMITTED_PARAMS: dict[str, Document] = {
    "jlf": {"stride": 1},
    "hierarchical-attention": {"note_maps": False},
    "ohsr-unet": {"positives": "any"},
    "ohsr-dynunet": {"positives": "any"},
    "fcn-se": {"atlas_input": "scaled"},
    "fcn-se-gan": {"atlas_input": "scaled", "masked_image": "z-scored"},
    "ma-fcn": {"atlas_input": "scaled", "note_patches": False},
}
# A run writes every key, and a person does not.
_RECORDED_SPEC = {"format", "seed", "dataset", "split", "prepare", "atlases", "training", "scoring"}
_RECORDED_SECTIONS = {
    "atlases": {"count", "registration", "selection", "via", "refine", "retry"},
    "training": {"workers", "device", "cpus", "cases", "validations", "augment"},
}

DATASET_READINGS: tuple[Document, ...] = ({}, {"use_description": False})
"""Changes to a run's `dataset` to try in turn. 0.1.0 used a folder's description less often."""


def upgraded_spec(spec: Document) -> Document:
    """A run's spec gets the keys that it omitted, so that a new default cannot change it."""
    if spec.get("format") != 1:
        return spec
    if spec.keys() >= _RECORDED_SPEC and isinstance(spec.get("methods"), list):
        spec = _filled(spec, _OMITTED) | {"methods": [*map(_upgraded_entry, spec["methods"])]}
        # `images: true` was the default, and no request to send scans to a shared server.
        if isinstance(report := spec.get("report"), dict) and report.get("images"):
            spec["report"] = report | {"images": None}
    return spec | {"format": 2}


def upgraded_model(model: Document) -> Document:
    """For a `model.json`. Formats 1 to 3 hold no version of atlasbench, and no `shows`."""
    if model["format"] >= 4:
        return model
    # A new scan's contrasts may lie off, whatever the training scans' did.
    prepare = _OMITTED["prepare"] | {"register_contrasts": True}
    omitted = {"prepare": prepare, "atlases": _OMITTED["atlases"]}
    omitted |= {"params": _OMITTED_PARAMS.get(str(model["method"]), {}), "recipe": "own"}
    versions = {"atlasbench": "", "source_hash": model["source_hash"], "registration": 0}
    versions["recipe"] = model.get("recipe_version", 0)
    added = {"format": 4, "versions": versions, "state_version": 1, "shows": None}
    return _filled(model, omitted) | added | {"supplies": model.get("supplies") or {}}


def stand_in_examples(template: str | None, atlases: Mapping[str, str]) -> list[str]:
    """A model of 0.1.0 names no training scans. Its template or its atlases serve instead."""
    return [template] if template else [*atlases.values()]


def upgraded_tags(
    tags: Mapping[str, str], metrics: Mapping[str, float], params: Mapping[str, str]
) -> dict[str, str]:
    """For a run's tags, without their prefix. Formats 1 and 2 counted tries by their cache keys."""
    omitted = {"recipe": "own" if "steps" in metrics else "", "contrasts": "", "budget": ""}
    for unit in ("steps", "minutes") if "steps" in metrics else ():
        if (amount := params.get(f"training.{unit}", "None")) != "None":
            omitted["budget"] = f"{float(amount):g} {unit}"
    return omitted | {"try": tags.get("first_repeat", tags.get("key", ""))} | dict(tags)


def upgraded_cases(cases: "pd.DataFrame") -> "pd.DataFrame":
    """For a run's scores. Format 1 may have no repeats, and 1 and 2 have no calibration."""
    omitted = {"repeat": 0, "calibration_error": math.nan}
    return cases.assign(**{name: value for name, value in omitted.items() if name not in cases})


def upgraded_scores(scores: Any) -> Any:
    """For one run's columns in a file of scores. Format 1 has no calibration."""
    if not (isinstance(scores, dict) and isinstance(scores.get("dice"), list)):
        return scores
    return {"calibration_error": [None] * len(scores["dice"])} | scores


def upgraded_volumes(rows: list[list[str]]) -> list[list[str]]:
    """For `volumes.csv`, whose last columns came with record format 2."""
    added = ["status", "model", "structure_status", "total_mm3", "brain_mm3"]
    if rows and rows[0][-1:] == ["image"]:
        return [[*rows[0], *added], *([*row, *[""] * len(added)] for row in rows[1:] if row)]
    return rows


def rows_without_a_record(rows: list[list[str]], recorded: set[str]) -> list[list[str]]:
    """Rows of `volumes.csv` that must be kept as they are: 0.1.0's `predict` wrote no records."""
    cases = {case.removeprefix("'") for case in recorded}
    return [row for row in rows if row[0].removeprefix("'") not in cases]


def _upgraded_entry(entry: Any) -> Any:
    """A user may have added entries to a run's spec, and those inherit what they leave out."""
    if not isinstance(entry, dict):
        return entry
    omitted = {
        name: _OMITTED[name]
        for name, keys in _RECORDED_SECTIONS.items()
        if isinstance(entry.get(name), dict) and entry[name].keys() >= keys
    }
    if omitted:
        omitted["params"] = _OMITTED_PARAMS.get(str(entry.get("name")), {})
    if "training" in omitted and entry["training"].get("recipe") == "whole-brain":
        # That recipe trained with Muon, whatever the parameter said.
        entry = entry | {"params": entry.get("params", {}) | {"optimizer": "muon"}}
    return _filled(entry, omitted)


def _filled(stored: Document, omitted: Document) -> Document:
    """A section that is absent or null stays so."""
    filled = dict(stored)
    for key, value in omitted.items():
        if not (isinstance(value, dict) and value):
            filled.setdefault(key, value)
        elif isinstance(stored.get(key), dict):
            filled[key] = value | stored[key]
    return filled
