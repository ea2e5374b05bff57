"""Settles a network's training recipe, and the parameters that the platform chooses for it."""

from collections.abc import Iterable
from typing import Any

from atlasbench.model import choices
from atlasbench_registry import Method, Params

_OURS = ("atlasbench", "atlasbench_methods", "atlasbench_registry")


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


def chosen_params(method: type[Method], params: Params, at: choices.Situation) -> Params:
    """What the spec gave wins, and so does a default that a plugin declares."""
    model, given = type(params), {name: getattr(params, name) for name in params.model_fields_set}
    plugins = (kind for kind in model.__mro__ if kind.__module__.partition(".")[0] not in _OURS)
    declared = {name for kind in plugins for name in vars(kind).get("__annotations__", ())}
    if whole_brain_form(method) != "whole-brain":
        # It cuts its own patches, and knows best how many.
        declared |= {"patch", "batch_size"}

    def take(offers: Iterable[tuple[str, Any]]) -> Any:
        for name, value in offers:
            if name not in given.keys() | declared and _accepts(model, given | {name: value}):
                given[name] = value
        return model(**given)

    first = take(choices.network_params(at, model.model_fields["patch"].default))
    result: Params = take(choices.step_params(at, first.optimizer, first.patch))
    return result


def _accepts(model: type[Params], values: dict[str, Any]) -> bool:
    try:
        model(**values)
    except ValueError:
        return False
    return True
