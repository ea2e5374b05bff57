"""Finds methods, built-in or not, through the `atlasbench.methods` entry points."""

import difflib
import inspect
from importlib.metadata import entry_points

from atlasbench_registry.method import Method, Params

GROUP = "atlasbench.methods"


class PluginError(Exception):
    """A method is unknown or cannot be used. The message says why."""


def method_names() -> list[str]:
    """Every registered name. Imports no plugin."""
    return sorted(entry_points(group=GROUP).names)


def load_method(name: str) -> type[Method]:
    """Import the method registered as `name`, and no other."""
    claims = list(entry_points(group=GROUP, name=name))
    if not claims:
        close = difflib.get_close_matches(name, method_names(), n=1)
        hint = f"Did you mean '{close[0]}'? " if close else ""
        raise PluginError(f"unknown method '{name}'. {hint}`atlasbench methods list` shows all.")
    # A plugin that takes a built-in name must not displace the built-in method.
    claims = [c for c in claims if c.dist and c.dist.name == "atlasbench"] or claims
    if len(claims) > 1:
        rivals = " and ".join(sorted(claim.value for claim in claims))
        raise PluginError(f"method '{name}' is claimed by {rivals}. Rename or uninstall one.")
    try:
        method = claims[0].load()
        _check_contract(name, method)
    except (Exception, SystemExit) as error:
        raise PluginError(
            f"method '{name}' ({claims[0].value}) cannot be loaded: {type(error).__name__}: {error}"
        ) from error
    loaded: type[Method] = method
    return loaded


def _check_contract(name: str, method: object) -> None:
    if not (isinstance(method, type) and issubclass(method, Method)):
        raise TypeError("it is not a subclass of atlasbench_registry.Method")
    if inspect.isabstract(method):
        raise TypeError(f"it does not define {', '.join(sorted(method.__abstractmethods__))}")
    if getattr(method, "name", None) != name:
        raise TypeError(f"its `name` must be '{name}', as its entry point is")
    if not issubclass(method.params_model(), Params):
        raise TypeError("its `params` must be a subclass of atlasbench_registry.Params")
