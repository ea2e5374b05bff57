"""Finds a spec, applies the command line's changes to it, and validates it."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from atlasbench.errors import InputError, suggestion
from atlasbench.io.files import read_text
from atlasbench.io.home import PathLike
from atlasbench.io.limits import MOST_YAML_BYTES
from atlasbench.io.yaml_text import parse_yaml
from atlasbench.migrations import upgraded_spec
from atlasbench.spec.documents import merged, overridden, selected, spelt_out
from atlasbench.spec.keys import Spec
from atlasbench.spec.paths import PathParams, with_absolute_paths
from atlasbench.spec.suites import name_of, parts_of, require_known
from atlasbench.spec.validation import validated


def shipped_specs() -> dict[str, Path]:
    package = Path(__file__).parents[1]
    in_wheel, in_checkout = package / "benchmarks", package.parents[1] / "benchmarks"
    folder = in_wheel if in_wheel.is_dir() else in_checkout
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def load_specs(
    spec: PathLike,
    data: PathLike | None = None,
    methods: Sequence[str] | None = None,
    overrides: Mapping[str, object] | None = None,
    path_params: PathParams = lambda *_: (),
    *,
    datasets: Sequence[str] = (),
    fetched: Path | None = None,
) -> list[Spec]:
    """Read a YAML file or a shipped spec, as a spec for each dataset, with absolute paths.

    Without `data`, a shipped spec that lists `datasets` finds them in the folder `fetched`.
    """
    path, is_shipped = Path(spec), not Path(spec).is_file()
    if is_shipped:
        shipped = shipped_specs()
        if str(spec) not in shipped:
            hint = suggestion(str(spec), shipped)
            raise InputError(f"'{spec}' is no file, folder or shipped spec. {hint}")
        path = shipped[str(spec)]
    document = parse_yaml(read_text(path, MOST_YAML_BYTES), spec)
    if not isinstance(document, dict):
        raise InputError(f"{spec} is not a spec. Give it the keys 'dataset' and 'methods'.")
    if "datasets" not in document:
        only = spec_from(document, spec, path.parent, data, methods, overrides, path_params)
        require_known(datasets, [name_of(only)], spec)
        return [only]
    holder = Path(data).expanduser() if data else fetched if is_shipped and fetched else path.parent
    parts = parts_of(document, spec, holder, overrides or {})
    require_known(datasets, [part.name for part in parts], spec)
    specs, parts = [], [part for part in parts if part.name in datasets or not datasets]
    for part in parts:
        foreign = {label for other in parts for label in other.own_labels} - part.own_labels
        if (wanted := methods and [name for name in methods if name not in foreign]) == []:
            continue
        source = f"{spec}, dataset '{part.name}'"
        own = spec_from(
            part.document, source, path.parent, None, wanted, part.overrides, path_params
        )
        if is_shipped and fetched and own.dataset.path and not own.dataset.path.exists():
            raise InputError(
                f"{source}: there is no {own.dataset.path}. Give --data the folder that holds it, "
                f"or get it with `atlasbench data fetch {part.name}`."
            )
        specs.append(own)
    return specs


def load_spec(
    spec: PathLike,
    data: PathLike | None = None,
    methods: Sequence[str] | None = None,
    overrides: Mapping[str, object] | None = None,
    path_params: PathParams = lambda *_: (),
) -> Spec:
    """As `load_specs`, for what takes one dataset at a time."""
    return the_only(load_specs(spec, data, methods, overrides, path_params), spec)


def the_only(specs: Sequence[Spec], source: PathLike) -> Spec:
    if specs[1:]:
        raise InputError(
            f"{source} lists several datasets. Name one's folder; `run --dry-run` checks them all."
        )
    return specs[0]


def names_a_dataset(spec: PathLike, data: PathLike | None, overrides: Mapping[str, object]) -> bool:
    """Whether a run was given a dataset's folder or manifest in place of a spec."""
    path = Path(spec)
    if str(spec) in shipped_specs() and (data or "dataset.path" in overrides):
        return False
    is_table = path.suffix.lower() in (".csv", ".tsv", ".xlsx") or path.name == "dataset.json"
    return path.is_dir() or is_table


def spec_from(
    document: dict[str, Any],
    source: object,
    folder: Path,
    data: PathLike | None = None,
    methods: Sequence[str] | None = None,
    overrides: Mapping[str, object] | None = None,
    path_params: PathParams = lambda *_: (),
) -> Spec:
    """`folder` is what the document's own paths are relative to."""
    document = with_absolute_paths(spelt_out(upgraded_spec(document)), folder, path_params)
    if methods is not None:
        document["methods"] = selected(document.get("methods"), methods)
    if data is not None:
        document = merged(document, {"dataset": {"path": str(data), "phantom": None}})
    for key, value in (overrides or {}).items():
        document = spelt_out(overridden(document, key, value))
    return validated(Spec, with_absolute_paths(document, Path.cwd(), path_params), source)
