"""Finds methods by name, and turns a failed look-up into an `InputError`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from atlasbench.errors import InputError, warn
from atlasbench.io.home import PathLike
from atlasbench.plugins.ensemble import Ensemble
from atlasbench.plugins.precomputed import Precomputed
from atlasbench.plugins.programs.command import Command
from atlasbench.plugins.programs.nnunet import NnUNet
from atlasbench_registry import Method
from atlasbench_registry.discovery import PluginError, load_method, method_names, plugin_problems
from atlasbench_registry.plugin_files import file_of

# Not entry points, so that they are found however old the installed metadata is.
_SUPPLIED: dict[str, type[Method]] = {
    each.name: each for each in (Command, Ensemble, NnUNet, Precomputed)
}


def find_method(name: str, files: Sequence[PathLike] = ()) -> type[Method]:
    if name in _SUPPLIED:
        return _SUPPLIED[name]
    try:
        return load_method(name, [*map(Path, files)])
    except PluginError as error:
        raise InputError(str(error)) from error


def all_names(files: Sequence[PathLike] = ()) -> list[str]:
    return sorted({*method_names([*map(Path, files)]), *_SUPPLIED})


def names_that_need_nothing(files: Sequence[PathLike] = ()) -> list[str]:
    """Of the methods that run with no parameter, member or other program."""
    names = []
    for name in method_names([*map(Path, files)]):
        try:
            fields = find_method(name, files).params_model().model_fields
        except InputError as error:
            warn(f"'{name}' is left out: {error}")
        else:
            names += [name] * (not any(field.is_required() for field in fields.values()))
    return names


def warn_of_plugins(files: Sequence[PathLike] = ()) -> None:
    for problem in plugin_problems([*map(Path, files)]):
        warn(problem)


def path_params(name: str, files: Sequence[PathLike]) -> frozenset[str]:
    """A method's parameters that are paths. An unknown method has none: the plan refuses it."""
    try:
        return find_method(name, files).params_model().relative_to_spec
    except InputError:
        return frozenset()


class PicklesPluginFile:
    """A base for holders of a `method`, which pickles the method's plugin file along with it.

    The file comes first, so that a worker has imported it when it unpickles the class.
    """

    method: type[Method]

    def __getstate__(self) -> dict[str, Any]:
        return {"_code": file_of(self.method), **vars(self)}
