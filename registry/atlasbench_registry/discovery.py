"""Finds methods, built-in or not, through the `atlasbench.methods` entry points and in files."""

import difflib
import inspect
import sys
import traceback
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import redirect_stdout
from dataclasses import dataclass
from importlib.metadata import entry_points
from pathlib import Path

from atlasbench_registry.method import Method, Params
from atlasbench_registry.plugin_files import load_file

GROUP = "atlasbench.methods"


class PluginError(Exception):
    """A method is unknown or cannot be used. The message says why."""


@dataclass(frozen=True)
class _Claim:
    """One plugin's claim to a method name.

    Of several claims to one name, that of the lowest `order` wins.
    """

    origin: str
    order: int
    load: Callable[[], object]


def method_names(files: Sequence[Path] = ()) -> list[str]:
    """Every registered name. Imports no plugin but `files`."""
    return sorted(_claims(files)[0])


def load_method(name: str, files: Sequence[Path] = ()) -> type[Method]:
    """Import the method registered as `name`, and no other but those of `files`."""
    claims, broken = _claims(files)
    if name not in claims:
        close = difflib.get_close_matches(name, claims, n=1)
        hint = f"Did you mean '{close[0]}'? " if close else ""
        hint = " ".join(broken) or f"{hint}`atlasbench methods list` shows all."
        raise PluginError(f"unknown method '{name}'. {hint}")
    first, *rivals = (claim for claim in claims[name] if claim.order == claims[name][0].order)
    if rivals:
        origins = " and ".join(sorted(claim.origin for claim in (first, *rivals)))
        raise PluginError(f"method '{name}' is claimed by {origins}. Rename or uninstall one.")
    try:
        with redirect_stdout(sys.stderr):
            return _checked(name, first.load())
    except (Exception, SystemExit) as error:
        raise PluginError(
            f"method '{name}' ({first.origin}) cannot be loaded: {type(error).__name__}: {error}"
        ) from error


def plugin_problems(files: Sequence[Path] = ()) -> list[str]:
    """Files that cannot be imported, and plugins whose name another already has."""
    claims, broken = _claims(files)
    return broken + [
        f"{claim.origin} is not used: the name '{name}' belongs to {first.origin}. Rename it."
        for name, (first, *others) in claims.items()
        for claim in others
        if claim.order > first.order
    ]


def _claims(files: Sequence[Path]) -> tuple[dict[str, list[_Claim]], list[str]]:
    claims, broken = defaultdict(list), []
    for entry in entry_points(group=GROUP):
        is_built_in = entry.dist and entry.dist.name == "atlasbench"
        claims[entry.name].append(_Claim(entry.value, 0 if is_built_in else 1, entry.load))
    for path in dict.fromkeys(files):
        try:
            with redirect_stdout(sys.stderr):
                methods = load_file(path).methods()
        except (Exception, SystemExit) as error:
            frames = traceback.extract_tb(error.__traceback__)
            lines = [f", line {f.lineno}," for f in frames if Path(f.filename) == path.absolute()]
            cause = f"{type(error).__name__}: {error}"
            broken.append(f"The plugin {path}{''.join(lines[-1:])} cannot be loaded: {cause}.")
            continue
        if not methods:
            broken.append(f"The plugin {path} defines no subclass of Method that has a `name`.")
        for method in methods:
            origin = f"{path}:{method.__qualname__}"
            claims[str(method.name)].append(_Claim(origin, 2, _constant(method)))
    return {
        name: sorted(own, key=lambda claim: claim.order) for name, own in claims.items()
    }, broken


def _constant(value: object) -> Callable[[], object]:
    return lambda: value


def _checked(name: str, method: object) -> type[Method]:
    if not (isinstance(method, type) and issubclass(method, Method)):
        raise TypeError("it is not a subclass of atlasbench_registry.Method")
    if inspect.isabstract(method):
        raise TypeError(f"it does not define {', '.join(sorted(method.__abstractmethods__))}")
    if getattr(method, "name", None) != name:
        raise TypeError(f"its `name` must be '{name}', as its entry point is")
    if not issubclass(method.params_model(), Params):
        raise TypeError("its `params` must be a subclass of atlasbench_registry.Params")
    return method
