"""The registry, with its refusals as bad input."""

from atlasbench.errors import InputError
from atlasbench_registry import Method
from atlasbench_registry.discovery import PluginError, load_method


def find_method(name: str) -> type[Method]:
    try:
        return load_method(name)
    except PluginError as error:
        raise InputError(str(error)) from error
