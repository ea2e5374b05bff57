"""Settles a method's training recipe, and the parameters that follow from it."""

from atlasbench.spec.keys import MethodSpec, Spec, TrainingRecipe, TrainingSpec
from atlasbench.spec.validation import validated
from atlasbench_registry import Method, Params


def whole_brain_form(method: type[Method]) -> str:
    """What `training.recipe: whole-brain` makes of a method: `own` if nothing."""
    if method.kind() != "network":
        return "own"
    from atlasbench.training.whole_brain.choice import form_for
    from atlasbench_registry.network import Network

    assert issubclass(method, Network)
    return form_for(method)


def recipe_name(method: type[Method], recipe: TrainingRecipe) -> str:
    if method.kind() != "network":
        return ""
    return "own" if recipe == "own" else whole_brain_form(method)


def settled_recipe(
    method: type[Method], training: TrainingSpec, spec: Spec, entry: MethodSpec, source: str
) -> tuple[TrainingSpec, Params]:
    """A parameter is the entry's, else that of `network_params`, the recipe, or the method."""
    model, given = method.params_model(), entry.params
    if method.kind() == "network":
        given = {k: v for k, v in spec.network_params.items() if k in model.model_fields} | given
    params = validated(model, given, source, "params")
    if training.recipe == "own" or whole_brain_form(method) == "own":
        return training.model_copy(update={"recipe": "own"}), params
    from atlasbench.training.whole_brain.choice import default_params
    from atlasbench_registry.network import Network

    assert issubclass(method, Network)
    return training, validated(model, default_params(method, given) | given, source, "params")
