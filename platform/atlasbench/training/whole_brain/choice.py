"""How much of the recipe a network can take."""

from typing import Literal

from atlasbench.errors import WorkError
from atlasbench.training.whole_brain.guided import Guided
from atlasbench.training.whole_brain.unguided import Unguided
from atlasbench_registry import Method
from atlasbench_registry.network import Network

Form = Literal["own", "whole-brain", "whole-brain, unguided"]


def form_for(kind: type[Network]) -> Form:
    """The guide must know where a patch lies, which it cannot if a network cuts its own."""

    def has_own(hook: str) -> bool:
        return getattr(kind, hook) is not getattr(Network, hook)

    predicts = has_own("predict") or has_own("predict_probabilities")
    # The recipe saves the model, and would lose whatever else a network keeps.
    if has_own("save") or (predicts and all(map(has_own, ("sample", "loss", "optimizers")))):
        return "own"
    if has_own("sample") or (predicts and not kind.predicts_by_default_windows):
        return "whole-brain, unguided"
    return "whole-brain"


def with_recipe(network: Network) -> Network:
    """Give a new network as much of the recipe as it can take."""
    is_guided = form_for(type(network)) == "whole-brain"
    network.training_recipe = Guided(network) if is_guided else Unguided(network)
    return network


def hides_its_loss(network: Method) -> bool:
    """Whether its own `loss` passes the guide by, so that the recipe could not train it."""
    assert isinstance(network, Network)
    recipe = network.training_recipe
    if type(network).loss is Network.loss or not isinstance(recipe, Guided):
        return False
    return isinstance(recipe.rehearse("none"), WorkError)
