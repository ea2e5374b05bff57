"""A hash of what a method's code does, so that editing it invalidates its results.

Comments, docstrings and formatting do not count. Version 0.1.0 hashed the text of the files,
the registry's own among them; `release-0.1.0.zip` keeps that text, so that its hashes are known.
"""

import dis
import hashlib
import importlib.util
import io
import sys
import zipfile
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from pathlib import Path
from types import CodeType

from atlasbench_registry.method import Method
from atlasbench_registry.syntax import bare_syntax

# Raise it when a change to the registry alters the results of methods that use it.
CONTRACT_VERSION = 1

# Modules edited or added since 0.1.0, each with the `module_hash` of a version that is vouched to
# compute, at the released parameters, what 0.1.0 did. Whatever uses them keeps its released hash.
VOUCHED = {
    "atlasbench_methods.atlas_net.method": "e0a8b7c467e9fcd7",
    "atlasbench_methods.atlas_net.modules": "df1381fda0a67d2e",
    "atlasbench_methods.attention.maps": "155e501fb79827d6",
    "atlasbench_methods.attention.methods": "f34ac1b6e6f6b3f5",
    "atlasbench_methods.fusion.patches": "0c00ab88f9950447",
    "atlasbench_methods.gates.deepnat": "a2f5e4e8a0bcea5c",
    "atlasbench_methods.gates.methods": "c6ca3642505f4360",
    "atlasbench_methods.gates.modules": "aa4ccaec798c8b7b",
    "atlasbench_methods.ontology.acenet": "eb406dbe5ebe6dfc",
    "atlasbench_methods.ontology.dynunet": "e21329a55fe0dffe",
    "atlasbench_methods.ontology.methods": "36899a904270bff5",
    "atlasbench_methods.ontology.quicknat": "4a0a4c1b18921cd9",
    "atlasbench_methods.ontology.triplets": "0c2569ec9fdad8ad",
    "atlasbench_methods.selection.adversarial": "e60a1c6b99556449",
    "atlasbench_methods.selection.matching": "1e4341d37f48e6b4",
    "atlasbench_methods.selection.methods": "78c70026cc46921f",
    "atlasbench_methods.selection.modules": "26ba5ae9845fe363",
    "atlasbench_methods.slices": "b28d99164e12af29",
}

_REGISTRY, _METHODS = "atlasbench_registry", "atlasbench_methods"

File = Path | zipfile.Path


@cache
def source_hash(method: type[Method]) -> str:
    """The hash in store keys. A built-in method that does what it did in 0.1.0 keeps its hash."""
    was_released = is_built_in(method) and method.kind() != "program"
    return (was_released and text_hash(method)) or code_hash(method)


def known_hashes(method: type[Method]) -> set[str]:
    """Every hash under which today's code of a method may have been recorded."""
    return {code_hash(method), text_hash(method) or code_hash(method)}


@cache
def code_hash(method: type[Method]) -> str:
    return _hashed([b"%d" % CONTRACT_VERSION, *_behaviour(source_files(method).items())])


@cache
def text_hash(method: type[Method]) -> str | None:
    """The hash that 0.1.0 gave a method. None if the code of ours that it uses has changed."""
    if CONTRACT_VERSION > 1 or changed_modules(method):
        return None
    then = _imported_files(method, _released_file)
    return _hashed(then[name].read_bytes().replace(b"\r\n", b"\n") for name in sorted(then))


def changed_modules(method: type[Method]) -> dict[str, str]:
    """A method's modules that are neither as in 0.1.0 nor vouched for, with their hashes."""
    changed = {}
    for name, file in source_files(method).items():
        if name.partition(".")[0] != _REGISTRY:
            now, then = module_hash(file), _released_file(name)
            if now not in (VOUCHED.get(name), then and module_hash(then)):
                changed[name] = now
    return changed


def module_hash(file: File) -> str:
    return _hashed([bare_syntax(file.read_bytes())])


def is_built_in(method: type[Method]) -> bool:
    return method.__module__.partition(".")[0] in ("atlasbench", _METHODS)


def source_files(method: type[Method]) -> dict[str, Path]:
    """The modules of `method` and its bases, and their imports other than libraries."""
    return {name: Path(str(file)) for name, file in _imported_files(method, _file_of).items()}


def _hashed(parts: Iterable[bytes]) -> str:
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:16]


def _behaviour(files: Iterable[tuple[str, File]]) -> list[bytes]:
    own = {name: file for name, file in files if name.partition(".")[0] != _REGISTRY}
    return [bare_syntax(own[name].read_bytes()) for name in sorted(own)]


def _imported_files(method: type[Method], find: Callable[[str], File | None]) -> dict[str, File]:
    files: dict[str, File] = {}
    pending = [base.__module__ for base in method.__mro__ if issubclass(base, Method)]
    while pending:
        module = pending.pop()
        if module in files or (file := find(module)) is None:
            continue
        files[module] = file
        package = module if file.stem == "__init__" else module.rpartition(".")[0]
        code = compile(file.read_bytes(), file.name, "exec", dont_inherit=True)
        pending += [name for name in _imports(code, package) if _is_ours(name, module)]
    return files


def _released_file(module: str) -> File | None:
    if module.partition(".")[0] not in (_REGISTRY, _METHODS):
        return _file_of(module)
    stem = module.replace(".", "/")
    files = (_release() / name for name in (f"{stem}.py", f"{stem}/__init__.py"))
    return next((file for file in files if file.exists()), None)


@cache
def _release() -> zipfile.Path:
    content = Path(__file__).with_name("release-0.1.0.zip").read_bytes()
    return zipfile.Path(zipfile.ZipFile(io.BytesIO(content)))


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
