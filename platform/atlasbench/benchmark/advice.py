"""Warns, before any training, of settings that are known not to work on the data."""

import math

from atlasbench.benchmark.plan import Plan
from atlasbench.errors import warn
from atlasbench.model.recipes import whole_brain_form

_MANY_LABELS = 12
_LARGE_SCAN_VOXELS = 48**3


def warn_of_recipes(plan: Plan) -> None:
    """A spec that names a recipe, even `own`, has made its choice."""
    if "recipe" in plan.spec.training.model_fields_set or len(plan.dataset.labels) < _MANY_LABELS:
        return
    undecided = [
        configured.label
        for entry, configured in zip(plan.spec.methods, plan.methods, strict=True)
        if "recipe" not in entry.training and whole_brain_form(configured.method) != "own"
    ]
    if (
        undecided
        and math.prod(plan.on(plan.methods[0], plan.folds[0]).setup().task.shape)
        > _LARGE_SCAN_VOXELS
    ):
        warn(
            f"{', '.join(undecided)} will learn little or nothing of {len(plan.dataset.labels)} "
            "labels in whole brains, unless trained for hours on a GPU. Set training.recipe: "
            "whole-brain, and on a CPU also network_params.channels: 16. To keep each network's "
            "own recipe without this warning, set training.recipe: own."
        )
