"""Methods in a plain file, with no packaging."""

import atexit
import inspect
import re
import shutil
import sys
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from importlib import invalidate_caches
from pathlib import Path
from types import ModuleType

from atlasbench_registry.method import Method
from atlasbench_registry.provenance import source_files


@dataclass(frozen=True)
class PluginFile:
    """A plain Python file that defines methods.

    `sources` has the text of the file, and of the files beside it that it imports, by name.

    Unpickling it imports it, so that a worker needs neither the file nor a changed `sys.path`.
    """

    path: str
    module: str
    sources: Mapping[str, str]
    received: bool = field(default=False, compare=False)

    def __reduce__(self) -> tuple[object, tuple[object, ...]]:
        return receive, (self.path, self.module, self.sources)

    def is_on_disk(self) -> bool:
        with suppress(OSError):
            return all(_text(Path(self.path).with_name(n)) == t for n, t in self.sources.items())
        return False

    def methods(self) -> list[type[Method]]:
        """The classes that the file itself defines and names."""
        found = vars(sys.modules[self.module]).values()
        classes = dict.fromkeys(c for c in found if inspect.isclass(c) and issubclass(c, Method))
        return [c for c in classes if c.__module__ == self.module and "name" in vars(c)]


_LOADED: dict[str, PluginFile] = {}
_FOLDERS: set[str] = set()


def load_file(path: Path) -> PluginFile:
    """Import the file, or again if it was edited. Whatever it raises comes through."""
    key = str(path.absolute())
    known = _LOADED.get(key)
    if known and (known.received or known.is_on_disk()):
        return known
    module = "atlasbench_plugin_" + re.sub(r"\W", "_", path.stem)
    while any(other.module == module and other is not known for other in _LOADED.values()):
        module += "_"
    _import(Path(key), module)
    files = {Path(key)}
    for method in PluginFile(key, module, {}).methods():
        files |= {file for file in source_files(method).values() if file.parent == Path(key).parent}
    _LOADED[key] = PluginFile(key, module, {file.name: _text(file) for file in sorted(files)})
    return _LOADED[key]


def receive(path: str, module: str, sources: Mapping[str, str]) -> PluginFile:
    """Import what another process loaded: from its own place if that is seen, else from a copy."""
    plugin = PluginFile(path, module, sources, received=True)
    if _LOADED.get(path) != plugin:
        folder = Path(path).parent
        if not plugin.is_on_disk():
            folder = Path(tempfile.mkdtemp(prefix="atlasbench-plugin-"))
            atexit.register(shutil.rmtree, folder, ignore_errors=True)
            for name, text in sources.items():
                (folder / Path(name).name).write_bytes(text.encode(errors="surrogateescape"))
        _import(folder / Path(path).name, module)
        _LOADED[path] = plugin
    return _LOADED[path]


def file_of(method: type[Method]) -> PluginFile | None:
    return next((p for p in reversed(_LOADED.values()) if p.module == method.__module__), None)


def _text(path: Path) -> str:
    return path.read_bytes().decode(errors="surrogateescape")


def _import(path: Path, name: str) -> None:
    source = path.read_bytes()
    # An earlier plugin's neighbours may have been edited, or have the names of this one's.
    for other in _LOADED.values():
        for file in other.sources.keys() - {Path(other.path).name}:
            if path.with_name(file).is_file():
                sys.modules.pop(Path(file).stem, None)
    earlier = {*_FOLDERS, str(path.parent)}
    # After the libraries, so that a neighbour called `random.py` hides none.
    place = next((i for i, folder in enumerate(sys.path) if folder in earlier), len(sys.path))
    sys.path.insert(place, str(path.parent))
    _FOLDERS.add(str(path.parent))
    invalidate_caches()
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path)
    exec(compile(source, path, "exec"), vars(module))
