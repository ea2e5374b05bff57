"""Makes the paths of a spec absolute."""

import os
import re
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Any

from atlasbench.io.files import located
from atlasbench.store.storage import is_uri

PathParams = Callable[[str, Sequence[str]], Collection[str]]
"""From a method's name and the plugin files to those of its parameters that are paths."""


def with_absolute_paths(
    document: dict[str, Any], folder: Path, path_params: PathParams
) -> dict[str, Any]:
    storage = document.get("storage")
    if storage and isinstance(storage, str | Path) and not is_uri(storage):
        document = document | {"storage": str((folder / Path(storage).expanduser()).absolute())}

    def absolute(section: object, *keys: str) -> Any:
        if not isinstance(section, dict):
            return section
        # Not resolved: a manifest that is a symbolic link lists files beside the link.
        return section | {
            key: str(located(folder, str(section[key])).absolute())
            for key in keys
            if isinstance(section.get(key), str | int | Path)
        }

    def params(entry: dict[str, Any], keys: Collection[str]) -> Any:
        section = entry["params"]
        lists = [
            key for key in keys if isinstance(section, dict) and isinstance(section.get(key), list)
        ]
        if not lists:
            return absolute(section, *keys)
        return absolute(section, *keys) | {
            key: [_as_argument(folder, each) for each in section[key]] for key in lists
        }

    def started(section: Any) -> Any:
        """What names no file names a run."""
        training = section.get("training") if isinstance(section, dict) else None
        start = training.get("start_from") if isinstance(training, dict) else None
        if not (start and os.path.isfile(located(folder, str(start)))):  # noqa: PTH113
            return section
        return section | {"training": absolute(training, "start_from")}

    def data(dataset: Any) -> Any:
        if not isinstance(dataset, dict):
            return dataset
        if isinstance(dataset.get("labels"), str | Path):
            dataset = dataset | {"label_table": dataset["labels"], "labels": None}
        if isinstance(ontology := dataset.get("ontology"), str | Path):
            ontology = {"path": ontology}
        if (scans := dataset.get("unlabelled")) != "rest" and isinstance(scans, str | Path | list):
            paths = scans if isinstance(scans, list) else [scans]
            dataset = dataset | {
                "unlabelled": [str(located(folder, str(p)).absolute()) for p in paths]
            }
        dataset = dataset | {"ontology": absolute(ontology, "path")}
        return absolute(dataset, "path", "label_table", "mask_folder")

    if isinstance(plugins := document.get("plugins"), list | str):
        listed = plugins if isinstance(plugins, list) else [plugins]
        document = document | {"plugins": [str(located(folder, str(p)).absolute()) for p in listed]}
    if isinstance(document.get("methods"), list):
        files = document["plugins"] if isinstance(plugins, list | str) else []
        entries = [
            entry | {"params": params(entry, path_params(str(entry.get("name")), files))}
            if isinstance(entry, dict) and "params" in entry
            else entry
            for entry in document["methods"]
        ]
        document = document | {"methods": [*map(started, entries)]}
    if "prepare" in document:
        document = document | {"prepare": absolute(document["prepare"], "template")}
    if isinstance(sites := document.get("test_on"), list):
        document = document | {"test_on": [*map(data, sites)]}
    if "dataset" in document:
        document = document | {"dataset": data(document["dataset"])}
    return dict(started(absolute(document, "reference")))


def _as_argument(folder: Path, given: object) -> object:
    """A program runs elsewhere, so it gets a file beside the spec by its whole path."""
    if not (isinstance(given, str) and re.search(r"\w[./]\w|^\.\.?/\w", given)):
        return given
    place = os.path.join(folder, given)  # noqa: PTH118
    return os.path.abspath(place) if os.path.exists(place) else given  # noqa: PTH100, PTH110
