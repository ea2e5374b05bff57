"""Commands that describe the registered methods."""

import inspect
import json
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from atlasbench.cli.options import FORMAT

if TYPE_CHECKING:
    from atlasbench_registry import Method

app = typer.Typer(help="List and describe the registered methods.", no_args_is_help=True)


@app.command("list")
def list_methods(form: Annotated[Literal["table", "json"], FORMAT] = "table") -> None:
    """List every method. One that cannot be loaded shows why."""
    import pandas as pd

    from atlasbench_dashboards.formats import render
    from atlasbench_registry.discovery import PluginError, load_method, method_names

    rows = []
    for name in method_names():
        try:
            rows.append(_overview(load_method(name)))
        except PluginError as error:
            rows.append({"name": name, "kind": "broken", "needs": "", "summary": str(error)})
    print(render(pd.DataFrame(rows), form), end="")


@app.command()
def show(name: str) -> None:
    """Print a method's needs, source and parameters."""
    from atlasbench.plugins import find_method

    method = find_method(name)
    code = f"{method.__module__}.{method.__qualname__}"
    for key, value in (_overview(method) | {"source": method.source, "class": code}).items():
        print(f"{key + ':':<9}{value or '-'}")
    fields = method.params_model().model_fields
    print("params:" if fields else "params:  -")
    for key, field in fields.items():
        default = field.get_default(call_default_factory=True)
        shown = "(required)" if field.is_required() else json.dumps(default, default=str)
        print(f"  {key}: {shown}\n      {_description(method, key)}".rstrip())


def _description(method: "type[Method]", key: str) -> str:
    """A subclass that only changes a default inherits the description."""
    bases = (getattr(base, "model_fields", {}) for base in method.params_model().__mro__)
    described = (fields[key].description for fields in bases if key in fields)
    return next(filter(None, described), "")


def _overview(method: "type[Method]") -> dict[str, str]:
    atlases = method.needs.atlases and f"{method.needs.atlases} atlases"
    return {
        "name": method.name,
        "kind": method.kind(),
        "needs": ", ".join(filter(None, [atlases, "ontology" if method.needs.ontology else None])),
        "summary": inspect.cleandoc(method.__doc__ or "").partition("\n")[0],
    }
