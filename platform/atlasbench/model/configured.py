"""A spec's entry as a method with its settings."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from atlasbench.backends.backend import Backend
from atlasbench.backends.choice import backend_for
from atlasbench.errors import InputError, suggestion
from atlasbench.model.recipes import recipe_name
from atlasbench.plugins.ensemble import EnsembleParams
from atlasbench.plugins.finding import PicklesPluginFile, find_method
from atlasbench.registration.engines import ENGINES
from atlasbench.spec.documents import merged
from atlasbench.spec.keys import AtlasSpec, MethodSpec, Spec, TrainingSpec
from atlasbench.spec.validation import validated
from atlasbench_registry import Method, Params


@dataclass(frozen=True)
class ConfiguredMethod(PicklesPluginFile):
    """A method with the label and the settings that a spec gives it.

    Once the platform has chosen what the spec left out, `given` is the method as it was before,
    and `reasons` tell of the choices. It may then be `unfit` to run.

    An ensemble's `members` are those that it may average. A network's `teacher` labels the scans
    that have no labels.
    """

    label: str
    method: type[Method]
    params: Params
    atlases: AtlasSpec
    training: TrainingSpec
    is_searched: bool = False
    given: "ConfiguredMethod | None" = None
    reasons: tuple[str, ...] = ()
    unfit: str = ""
    members: tuple["ConfiguredMethod", ...] = ()
    teacher: "ConfiguredMethod | None" = None

    def because(self, reason: str) -> "ConfiguredMethod":
        return replace(self, reasons=(*self.reasons, reason))

    @cached_property
    def backend(self) -> Backend:
        members = [member.backend for member in self.members]
        return backend_for(self.method)(self.method, self.params, members)

    @cached_property
    def file_hashes(self) -> dict[str, str]:
        return self.backend.file_hashes()

    @property
    def recipe_name(self) -> str:
        """What the board says of a network's training recipe. Empty for other methods."""
        return recipe_name(self.method, self.training.recipe)

    @property
    def budget(self) -> str:
        """What the board says of its training budget. Empty if it takes none."""
        training = self.training
        if not (self.backend.takes_a_budget and (training.steps or training.minutes)):
            return ""
        amount = (
            f"{training.minutes:g} minutes" if training.minutes else f"{training.steps:g} steps"
        )
        return amount + f" on {training.workers} workers" * (training.workers > 1)

    def settings(self) -> dict[str, Any]:
        """Its entry in a resolved spec, with only the sections that affect it."""
        sections = {
            "params": self.params,
            "atlases": self.atlases if self.method.needs.atlases else None,
            "training": self.training if self.backend.learns else None,
        }
        dumped = {key: value.model_dump(mode="json") for key, value in sections.items() if value}
        return {"name": self.method.name, "label": self.label, **dumped}


def configure_methods(spec: Spec) -> list[ConfiguredMethod]:
    methods = [configure_method(spec, entry) for entry in spec.methods]
    label, times = Counter(configured.label for configured in methods).most_common(1)[0]
    if times > 1:
        raise InputError(f"{times} methods are called '{label}'. Give each its own 'label'.")
    return with_members(methods)


def with_members(methods: Sequence[ConfiguredMethod]) -> list[ConfiguredMethod]:
    """Give each ensemble the entries that it names, or else all that it may choose from."""
    others = {own.label: own for own in methods if not isinstance(own.params, EnsembleParams)}

    def completed(own: ConfiguredMethod) -> ConfiguredMethod:
        if not isinstance(own.params, EnsembleParams):
            return own
        # One that was trained elsewhere may have seen the validation cases.
        labels = own.params.members or [
            label
            for label, each in others.items()
            if each.backend.segments and not each.backend.trained_elsewhere
        ]
        if unknown := [label for label in labels if label not in others]:
            raise InputError(
                f"method '{own.label}': the member '{unknown[0]}' is not among the spec's methods, "
                f"or is an ensemble. {suggestion(unknown[0], others) if others else 'Add it.'}"
            )
        if not (own.params.members or labels[1:]):
            raise InputError(
                f"method '{own.label}' has fewer than two methods to choose from. Add some to the "
                "spec, or give params.members."
            )
        members = tuple(others[label] for label in labels)
        return replace(own, members=members, given=own.given and completed(own.given))

    return [*map(completed, methods)]


def configure_method(spec: Spec, entry: MethodSpec) -> ConfiguredMethod:
    method, label = find_method(entry.name, spec.plugins), entry.label or entry.name
    source, model, given = f"method '{label}'", method.params_model(), entry.params
    if method.kind() == "network":
        given = {k: v for k, v in spec.network_params.items() if k in model.model_fields} | given
    params = validated(model, given, source, "params")
    # Keys that nobody set stay unset, so that the platform can choose them.
    atlases, training = (
        own.model_dump(exclude_unset=True) for own in (spec.atlases, spec.training)
    )
    if method.needs.atlases == "affine":
        atlases |= {"registration": ENGINES[spec.atlases.registration].affine, "refine": 0}
    if method.kind() != "network":
        if entry.training.get("start_from"):
            raise InputError(f"{source}: only a network takes training.start_from. Remove it.")
        training.pop("start_from", None)
    trained = validated(TrainingSpec, merged(training, entry.training), source, "training")
    return ConfiguredMethod(
        label,
        method,
        params,
        validated(AtlasSpec, merged(atlases, entry.atlases), source, "atlases"),
        backend_for(method)(method, params).settled(trained, source),
        is_searched=bool(entry.search),
        unfit=entry.skip or "",
    )
