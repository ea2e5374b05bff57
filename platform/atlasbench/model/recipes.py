"""Settles a network's training recipe, and the parameters that the platform chooses for it."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from atlasbench.model import choices
from atlasbench.model.step_costs import accepts, step_bytes
from atlasbench.stages.inputs import MethodSetup
from atlasbench_registry import Method, Params
from atlasbench_registry.provenance import is_built_in

_OURS = ("atlasbench", "atlasbench_methods", "atlasbench_registry")
_SIZES = {"patch", "batch_size"}


def whole_brain_form(method: type[Method]) -> str:
    """What `training.recipe: whole-brain` makes of a method: `own` if nothing."""
    if method.kind() != "network":
        return "own"
    from atlasbench.training.whole_brain.choice import form_for
    from atlasbench_registry.network import Network

    assert issubclass(method, Network)
    return form_for(method)


def recipe_name(method: type[Method], recipe: str) -> str:
    if method.kind() != "network":
        return ""
    return "own" if recipe == "own" else whole_brain_form(method)


def chosen_params(setup: MethodSetup, at: choices.Situation) -> Params:
    """On a GPU, the step is halved until it fits, or until nothing of it is ours to choose."""
    params = _with_offers(setup.method, setup.params, at)
    while at.gpu and at.halvings < choices.MOST_HALVINGS:
        if choices.step_fits(at, step_bytes(replace(setup, params=params))):
            break
        at = replace(at, halvings=at.halvings + 1)
        params = _with_offers(setup.method, setup.params, at)
    return params


def _with_offers(method: type[Method], params: Params, at: choices.Situation) -> Params:
    """What the spec gave wins, and so does a default that a plugin declares."""
    model, given = type(params), {name: getattr(params, name) for name in params.model_fields_set}
    plugins = (kind for kind in model.__mro__ if kind.__module__.partition(".")[0] not in _OURS)
    declared = {name for kind in plugins for name in vars(kind).get("__annotations__", ())}
    if (form := whole_brain_form(method)) == "own":
        # Ours were tuned on a CPU, with steps that would leave a GPU idle on large scans.
        grows = at.gpu and not at.has_crops and is_built_in(method)
        declared = {*model.model_fields} - (_SIZES if grows else set())
    elif form != "whole-brain":
        # It cuts its own patches, and knows best how many.
        declared |= _SIZES

    def take(offers: Iterable[tuple[str, Any]]) -> Any:
        for name, value in offers:
            if name not in given.keys() | declared and accepts(model, given | {name: value}):
                given[name] = value
        return model(**given)

    first = take(choices.network_params(at, model.model_fields["patch"].default))
    result: Params = take(choices.step_params(at, first.optimizer, first.patch))
    return result
