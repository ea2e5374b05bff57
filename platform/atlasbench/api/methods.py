"""Lists, describes, creates and checks methods."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from atlasbench.errors import InputError
from atlasbench.io.home import PathLike
from atlasbench.plugins.finding import all_names, find_method, warn_of_plugins
from atlasbench.plugins.phantom_bench import PhantomBench
from atlasbench.plugins.scaffolds import write_plugin
from atlasbench.spec.validation import validated
from atlasbench_registry import Method
from atlasbench_registry.conformance import Suite, Verdict


def list_methods(*, plugins: Sequence[PathLike] = ()) -> pd.DataFrame:
    """Return a row for each method. One that cannot be loaded is `broken`, and says why.

    >>> atlasbench.list_methods().set_index("name")["kind"]["unet"]
    'network'
    """
    rows = []
    for name in all_names(plugins):
        try:
            rows.append(_overview(find_method(name, plugins)))
        except InputError as error:
            rows.append({"name": name, "kind": "broken", "needs": "", "summary": str(error)})
    warn_of_plugins(plugins)
    return pd.DataFrame(rows)


def describe_method(name: str, *, plugins: Sequence[PathLike] = ()) -> dict[str, Any]:
    """Return a method's kind, needs, source and parameters. A required one has no `default`.

    >>> atlasbench.describe_method("ag-unet")["params"]["channels"]["default"]
    32
    """
    method = find_method(name, plugins)
    params: dict[str, dict[str, object]] = {}
    for key, field in method.params_model().model_fields.items():
        params[key] = {"description": _description(method, key)}
        if not field.is_required():
            params[key]["default"] = field.get_default(call_default_factory=True)
    code = {"class": f"{method.__module__}.{method.__qualname__}", "file": inspect.getfile(method)}
    return {**_overview(method), "source": method.source, **code, "params": params}


def new_method(
    name: str, kind: Literal["fusion", "network", "custom"] = "fusion", output: PathLike = "."
) -> Path:
    """Write an installable package with a working method and its test, and return its folder.

    >>> sorted(os.listdir(atlasbench.new_method("my-vote")))
    ['pyproject.toml', 'src', 'tests']
    """
    if kind not in ("fusion", "network", "custom"):
        raise InputError(f"there is no kind '{kind}'. Choose from: fusion, network, custom.")
    return write_plugin(name, kind, Path(output))


def check_method(
    name: str,
    params: Mapping[str, object] | None = None,
    *,
    plugins: Sequence[PathLike] = (),
    on_verdict: Callable[[Verdict], None] = lambda _: None,
) -> list[Verdict]:
    """Run the conformance suite on a method, and return a verdict for each check.

    `on_verdict` is given each as soon as it is known.

    >>> {verdict.status for verdict in atlasbench.check_method("majority-vote")}
    {'passed'}
    """
    method = find_method(name, plugins)
    if method.kind() == "ensemble":
        raise InputError(f"'{name}' only averages other methods. Check those.")
    if method.kind() == "external":
        raise InputError(f"'{name}' segments nothing itself. `run` checks its files.")
    if method.kind() == "program":
        raise InputError(f"'{name}' runs another program. Try it with `run`, on the phantom.")
    given = {key.removeprefix("params."): value for key, value in (params or {}).items()}
    settings = validated(method.params_model(), given, f"method '{name}' (see --set)")
    warn_of_plugins(plugins)
    verdicts = []
    for verdict in Suite(method, settings, PhantomBench()).verdicts():
        on_verdict(verdict)
        verdicts.append(verdict)
    return verdicts


def _description(method: type[Method], key: str) -> str:
    """A subclass that only changes a default inherits the description."""
    bases = (getattr(base, "model_fields", {}) for base in method.params_model().__mro__)
    described = (fields[key].description for fields in bases if key in fields)
    return next(filter(None, described), "")


def _overview(method: type[Method]) -> dict[str, str]:
    atlases = method.needs.atlases and f"{method.needs.atlases} atlases"
    return {
        "name": method.name,
        "kind": method.kind(),
        "needs": ", ".join(filter(None, [atlases, "ontology" if method.needs.ontology else None])),
        "summary": inspect.cleandoc(method.__doc__ or "").partition("\n")[0],
    }
