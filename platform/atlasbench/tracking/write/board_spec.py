"""Saves one runnable spec for a whole board in the home, with the source of its plugins."""

import re
import shutil
from contextlib import suppress
from operator import ne
from pathlib import Path
from typing import Any

import yaml

from atlasbench.benchmark.plan import Plan
from atlasbench.cluster.connect.plugin_code import copy_plugin_code
from atlasbench.io.files import atomically
from atlasbench.io.home import Home
from atlasbench.store import digest
from atlasbench.tracking.write.run_settings import resolved_spec
from atlasbench_registry.plugin_files import file_of

_HEADER = "# Each run on this board rewrites this file. Copy its folder before you edit it.\n"
# These shape every method's result, so methods that differ in them cannot share a spec.
_SHARED = ("seed", "repeats", "split", "prepare")


def save_board_spec(plan: Plan, home: Home) -> Path:
    """It keeps the entries of the methods that earlier runs put on the board."""
    folder = home.specs / "-".join([*re.findall(r"\w{1,40}", plan.dataset.name)[:4], plan.board])
    path, spec = folder / "spec.yaml", resolved_spec(plan, plan.methods[0])
    entries = {
        own.label: own.settings()
        | entry.model_dump(include={"search", "tune", "skip"}, exclude_defaults=True)
        for own, entry in zip(plan.methods, plan.spec.methods, strict=True)
    }
    earlier = _earlier(path)
    unlabelled = (own.get("dataset", {}).get("unlabelled") for own in (earlier, spec))
    if ne(*unlabelled) or any(earlier.get(key) != spec[key] for key in _SHARED):
        earlier = {"methods": [], "plugins": []}
    spec["methods"] = [
        *({entry["label"]: entry for entry in earlier["methods"]} | entries).values()
    ]
    spec["plugins"] = _with_plugins_copied(plan, folder, earlier["plugins"])
    spec["tune"] = plan.spec.tune.model_dump(mode="json")
    with atomically(path) as partial:
        partial.write_text(_HEADER + yaml.safe_dump(spec, sort_keys=False), "utf-8")
    return path


def _earlier(path: Path) -> dict[str, Any]:
    """Empty if there is none, or if it was edited into something else."""
    with suppress(OSError, ValueError, LookupError, TypeError, yaml.YAMLError):
        spec: dict[str, Any] = yaml.safe_load(path.read_text("utf-8"))
        if all(entry["label"] for entry in spec["methods"]) and (
            type(spec["plugins"]),
            type(spec["dataset"]),
        ) == (list, dict):
            return spec
    return {}


def _with_plugins_copied(plan: Plan, folder: Path, earlier: list[str]) -> list[str]:
    """Plain files are listed in the spec. Packages go to `packages/`, for `PYTHONPATH`."""
    listed = {Path(name).name: name for name in earlier}
    for code in filter(None, (file_of(each.method) for each in plan.methods)):
        place, name = Path("plugins", digest(code.sources)[:8]), Path(code.path).name
        for file, text in code.sources.items():
            with atomically(folder / place / file) as partial:
                partial.write_bytes(text.encode(errors="surrogateescape"))
        listed[name] = (place / name).as_posix()
    with suppress(shutil.Error):
        copy_plugin_code((each.method for each in plan.methods), folder / "packages")
    return [*listed.values()]
