"""A hash of what a method's code does, so that editing it invalidates its results.

Comments, docstrings and formatting do not count.
"""

import dis
import hashlib
import importlib.util
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from types import CodeType

from atlasbench_registry.method import Method
from atlasbench_registry.syntax import bare_syntax

# Raise it when a change to the registry alters the results of methods that use it.
CONTRACT_VERSION = 1

_REGISTRY, _METHODS = "atlasbench_registry", "atlasbench_methods"


@cache
def source_hash(method: type[Method]) -> str:
    """The registry's own code counts only through `CONTRACT_VERSION`."""
    files = source_files(method)
    own = sorted(name for name in files if name.partition(".")[0] != _REGISTRY)
    parts = [b"%d" % CONTRACT_VERSION, *(bare_syntax(files[name].read_bytes()) for name in own)]
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:16]


def is_built_in(method: type[Method]) -> bool:
    return method.__module__.partition(".")[0] in ("atlasbench", _METHODS)


def source_files(method: type[Method]) -> dict[str, Path]:
    """The modules of `method` and its bases, and their imports other than libraries."""
    files: dict[str, Path] = {}
    pending = [base.__module__ for base in method.__mro__ if issubclass(base, Method)]
    while pending:
        module = pending.pop()
        if module in files or (file := _file_of(module)) is None:
            continue
        files[module] = file
        package = module if file.stem == "__init__" else module.rpartition(".")[0]
        code = compile(file.read_bytes(), file.name, "exec", dont_inherit=True)
        pending += [name for name in _imports(code, package) if _is_ours(name, module)]
    return files


def _is_ours(imported: str, importer: str) -> bool:
    """In the importer's package, the registry, or a loose file beside it; not another library."""
    root, own = imported.partition(".")[0], importer.partition(".")[0]
    if root in (own, __package__):
        return True
    first, second = (_file_of(name) if name in sys.modules else None for name in (root, own))
    if first is None or second is None or "__init__" in (first.stem, second.stem):
        return False
    return first.parent == second.parent


def _file_of(module: str) -> Path | None:
    root, *parts = module.split(".")
    loaded = sys.modules[root]
    if not parts:
        file = getattr(loaded, "__file__", None)
        return Path(file) if file and file.endswith(".py") else None
    for folder in getattr(loaded, "__path__", ()):
        stem = Path(folder, *parts)
        for path in (stem.with_suffix(".py"), stem / "__init__.py"):
            if path.is_file():
                return path
    return None


def _imports(code: CodeType, package: str) -> Iterator[str]:
    """From bytecode, because Python 3.11's `ast.parse` can fail while another thread parses."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for level, names, step in zip(steps, steps[1:], steps[2:], strict=False):
        if step.opname == "IMPORT_NAME":
            module = importlib.util.resolve_name("." * level.argval + step.argval, package)
            yield module
            yield from (f"{module}.{name}" for name in names.argval or ())
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _imports(constant, package)
