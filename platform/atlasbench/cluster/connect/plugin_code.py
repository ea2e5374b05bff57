"""Copies users' plugins into a folder that, on `sys.path`, makes them count as installed."""

import shutil
import sys
from collections import defaultdict
from collections.abc import Iterable
from importlib.metadata import entry_points
from pathlib import Path

from atlasbench_registry import Method
from atlasbench_registry.discovery import GROUP
from atlasbench_registry.plugin_files import file_of
from atlasbench_registry.provenance import source_files

_BUILT_IN = {"atlasbench", "atlasbench_methods", "atlasbench_registry"}
_NOT_CODE = shutil.ignore_patterns("__pycache__", ".*")


def copy_plugin_code(methods: Iterable[type[Method]], folder: Path) -> bool:
    """A package travels whole, with its data files; libraries do not. False if there is none."""
    roots: set[str] = set()
    registered: defaultdict[str, set[str]] = defaultdict(set)
    # A plain file travels inside each job.
    for method in (each for each in methods if not file_of(each)):
        if own := {module.partition(".")[0] for module in source_files(method)} - _BUILT_IN:
            roots |= own
            for entry in entry_points(group=GROUP, name=method.name):
                distribution = entry.dist.name if entry.dist else method.name
                registered[distribution].add(f"{entry.name} = {entry.value}")
    for root in roots:
        module = sys.modules[root]
        for package in getattr(module, "__path__", ()):
            shutil.copytree(package, folder / root, ignore=_NOT_CODE, dirs_exist_ok=True)
        if not hasattr(module, "__path__"):
            folder.mkdir(parents=True, exist_ok=True)
            shutil.copy(str(module.__file__), folder / f"{root}.py")
    for distribution, lines in registered.items():
        # Under its own name, so that it hides a copy that is installed on the cluster.
        info = folder / f"{distribution.replace('-', '_')}-0.dist-info"
        info.mkdir(exist_ok=True)
        (info / "METADATA").write_text(f"Name: {distribution}\nVersion: 0\n")
        (info / "entry_points.txt").write_text("\n".join([f"[{GROUP}]", *sorted(lines), ""]))
    return bool(roots)
