"""A spec's entry as a method with all its settings, before the data has its say."""

import os
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from atlasbench.errors import InputError
from atlasbench.io.files import content_hash
from atlasbench.model.recipes import settled_recipe, whole_brain_form
from atlasbench.plugins.calling import learns
from atlasbench.plugins.finding import PicklesPluginFile, find_method
from atlasbench.plugins.programs.program import Program
from atlasbench.registration.engines import ENGINES
from atlasbench.spec.keys import AtlasSpec, MethodSpec, Spec, TrainingSpec
from atlasbench.spec.loading import merged
from atlasbench.spec.validation import validated
from atlasbench.store import digest
from atlasbench_registry import Method, Params

_SCRIPTS = (".py", ".sh", ".bash", ".R", ".m", ".pl", ".jl")


@dataclass(frozen=True)
class ConfiguredMethod(PicklesPluginFile):
    """A method with the label and the settings that a spec gives it.

    With few labelled subjects it has fewer atlases than `most_atlases`, or is `unfit` to run.
    """

    label: str
    method: type[Method]
    params: Params
    atlases: AtlasSpec
    training: TrainingSpec
    most_atlases: int | None = None
    unfit: str = ""

    @cached_property
    def file_hashes(self) -> dict[str, str]:
        """A hash of what each path among the parameters holds, such as a model's weights."""
        names = () if self.method.kind() == "external" else self.params.relative_to_spec
        paths = {name: getattr(self.params, name) for name in sorted(names)}
        if self.method.kind() == "program":
            return {
                name: _scripts_hash(own) for name, own in paths.items() if isinstance(own, list)
            }
        return {name: content_hash(Path(path)) for name, path in paths.items() if path}

    @property
    def learns(self) -> bool:
        return learns(self.method, self.params)

    @property
    def is_placed_whole(self) -> bool:
        """Whether its training gets the resources that `training` asks for."""
        return self.learns and self.method.kind() != "custom"

    @property
    def trained_elsewhere(self) -> bool:
        """Nothing shows that a program which learns nothing here has not seen the test cases."""
        return self.method.trained_elsewhere or (
            self.method.kind() == "program" and not self.learns
        )

    @property
    def recipe_name(self) -> str:
        """What the board says of a network's training recipe. Empty for other methods."""
        if self.method.kind() != "network":
            return ""
        return "own" if self.training.recipe == "own" else whole_brain_form(self.method)

    def settings(self) -> dict[str, Any]:
        """Its entry in a resolved spec, with only the sections that affect it."""
        sections = {
            "params": self.params,
            "atlases": self.atlases if self.method.needs.atlases else None,
            "training": self.training if self.learns else None,
        }
        dumped = {key: value.model_dump(mode="json") for key, value in sections.items() if value}
        return {"name": self.method.name, "label": self.label, **dumped}


def configure_methods(spec: Spec) -> list[ConfiguredMethod]:
    methods = [configure_method(spec, entry) for entry in spec.methods]
    label, times = Counter(configured.label for configured in methods).most_common(1)[0]
    if times > 1:
        raise InputError(f"{times} methods are called '{label}'. Give each its own 'label'.")
    return methods


def configure_method(spec: Spec, entry: MethodSpec) -> ConfiguredMethod:
    method, label = find_method(entry.name, spec.plugins), entry.label or entry.name
    atlases = spec.atlases.model_dump()
    if method.needs.atlases == "affine":
        atlases["registration"] = ENGINES[spec.atlases.registration].affine
        atlases["refine"] = 0
    source = f"method '{label}'"
    training = merged(spec.training.model_dump(), entry.training)
    training_spec, params = settled_recipe(
        method, validated(TrainingSpec, training, source, "training"), spec, entry, source
    )
    if method.kind() == "program" and learns(method, params) and training_spec.workers > 1:
        raise InputError(f"{source}: a program trains in one process. Set its training.workers: 1.")
    if issubclass(method, Program) and not method.wants_gpu(params):
        training_spec = training_spec.model_copy(update={"device": "cpu"})
    return ConfiguredMethod(
        label,
        method,
        params,
        validated(AtlasSpec, merged(atlases, entry.atlases), source, "atlases"),
        training_spec,
    )


def _scripts_hash(arguments: list[str]) -> str:
    """An edited script must run again. Other files among the arguments may be logs."""
    scripts = (Path(each) for each in arguments if each.startswith("/") and each.endswith(_SCRIPTS))
    return digest([content_hash(path) for path in scripts if os.path.isfile(path)])  # noqa: PTH113
