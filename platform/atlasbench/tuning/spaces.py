"""A method's `search`, checked before Ray starts."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import islice, product
from typing import Any

from atlasbench.benchmark.plan import Plan
from atlasbench.benchmark.repeats import labelled_plans
from atlasbench.benchmark.search_results import Scale
from atlasbench.benchmark.settling import settled
from atlasbench.data.splits import Fold
from atlasbench.errors import InputError
from atlasbench.model.configured import ConfiguredMethod, configure_method
from atlasbench.spec.documents import merged, nested
from atlasbench.spec.keys import MethodSpec, RangeSpec, TuneSpec
from atlasbench.spec.validation import validated

_COMBINATIONS_TRIED = 50


@dataclass(frozen=True)
class Space:
    """One method's search space.

    `dimensions` maps a dotted key, such as `atlases.count`, to its choices or its range.
    """

    entry: MethodSpec
    dimensions: dict[str, list[Any] | RangeSpec]
    tune: TuneSpec

    @property
    def algorithm(self) -> str:
        return self.tune.algorithm or ("optuna" if self.ranges else "grid")

    @property
    def ranges(self) -> dict[str, RangeSpec]:
        return {key: each for key, each in self.dimensions.items() if isinstance(each, RangeSpec)}

    @property
    def scales(self) -> dict[str, Scale]:
        return {
            key: "choice" if isinstance(each, list) else "log" if each.log else "linear"
            for key, each in self.dimensions.items()
        }

    def settings(self, drawn: Mapping[str, Any]) -> dict[str, Any]:
        """A choice is drawn as its index, because searchers cannot draw a list or a mapping."""
        return {
            key: each[drawn[key]] if isinstance(each, list) else drawn[key]
            for key, each in self.dimensions.items()
        }

    def configure(
        self, plan: Plan, settings: Mapping[str, Any], fold: Fold | None = None
    ) -> ConfiguredMethod:
        entry = self.entry.model_dump()
        for key, value in settings.items():
            entry = merged(entry, nested(key, value))
        return settled(plan, configure_method(plan.spec, MethodSpec.model_validate(entry)), fold)


def search_spaces(plan: Plan) -> dict[str, Space]:
    """The space of each method that has one, by its label."""
    spaces = {
        configured.label: _checked_space(plan, entry, configured)
        for entry, configured in zip(plan.spec.methods, plan.methods, strict=True)
        if entry.search
    }
    if not spaces:
        raise InputError(
            "no method has a 'search'. Add one, such as search: {atlases.count: [5, 10, 20]}, "
            "or use `atlasbench run`."
        )
    for own in labelled_plans(plan):
        if not all(fold.validation for fold in own.folds):
            few = f" among {own.labelled} labelled subjects" * bool(own.labelled)
            raise InputError(
                f"trials are judged on validation cases, and the split has none{few}. "
                "Raise split.validation, or add training subjects."
            )
    return spaces


def _checked_space(plan: Plan, entry: MethodSpec, configured: ConfiguredMethod) -> Space:
    source = f"method '{configured.label}'"
    if configured.members or "training.start_from" in entry.search:
        what = "an ensemble" if configured.members else "training.start_from"
        raise InputError(f"{source}: {what} cannot be searched. Give each variant its own entry.")
    sections = [name for name in configured.settings() if name not in ("name", "label")]
    if configured.backend.learns and not configured.backend.takes_a_budget:
        sections[-1] = "training.cases"
    dimensions: dict[str, list[Any] | RangeSpec] = {}
    for key, given in entry.search.items():
        if "." not in key or not any(f"{key}.".startswith(f"{name}.") for name in sections):
            raise InputError(
                f"{source}: searching '{key}' would change nothing. "
                f"Search a dotted key under {' or '.join(sections)}."
            )
        if isinstance(given, dict):
            dimensions[key] = validated(RangeSpec, given, source, f"search.{key}")
        elif isinstance(given, list) and given:
            dimensions[key] = given
        else:
            raise InputError(f"{source}: search.{key} must list choices, or give a min and a max.")
    tune = validated(TuneSpec, merged(plan.spec.tune.model_dump(), entry.tune), source, "tune")
    space = Space(entry, dimensions, tune)
    if space.algorithm == "grid" and space.ranges:
        raise InputError(
            f"{source}: a grid needs lists, and search.{next(iter(space.ranges))} is a range. "
            "List its values, or set tune.algorithm to random or optuna."
        )
    _refuse_impossible_values(plan, space)
    return space


def _refuse_impossible_values(plan: Plan, space: Space) -> None:
    """A value may be wrong beside some others only, which then fails only those trials."""
    values = {
        key: each if isinstance(each, list) else [each.min, each.max]
        for key, each in space.dimensions.items()
    }
    for key, own in values.items():
        for value in own:
            combinations = product(*(values | {key: [value]}).values())
            refusals = []
            for combination in islice(combinations, _COMBINATIONS_TRIED):
                try:
                    space.configure(plan, dict(zip(values, combination, strict=True)))
                    break
                except InputError as error:
                    refusals.append(error)
            else:
                raise InputError(f"in its search, {refusals[0]}")
