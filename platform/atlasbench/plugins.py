"""The registry, with its refusals as bad input."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from atlasbench.errors import InputError, warn
from atlasbench.home import PathLike
from atlasbench.precomputed import Precomputed
from atlasbench_registry import Method
from atlasbench_registry.discovery import PluginError, load_method, method_names, plugin_problems
from atlasbench_registry.plugin_files import file_of


def find_method(name: str, files: Sequence[PathLike] = ()) -> type[Method]:
    if name == Precomputed.name:
        return Precomputed
    try:
        return load_method(name, [*map(Path, files)])
    except PluginError as error:
        raise InputError(str(error)) from error


def all_names(files: Sequence[PathLike] = ()) -> list[str]:
    return sorted({*method_names([*map(Path, files)]), Precomputed.name})


def warn_of_plugins(files: Sequence[PathLike] = ()) -> None:
    for problem in plugin_problems([*map(Path, files)]):
        warn(problem)


class CarriesItsCode:
    """For a holder of a `method`. A plain file's code is pickled first, to be imported first."""

    method: type[Method]

    def __getstate__(self) -> dict[str, Any]:
        return {"_code": file_of(self.method), **vars(self)}
