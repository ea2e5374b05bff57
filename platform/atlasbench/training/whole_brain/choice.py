"""How much of the recipe a network can take, and the parameters that it then gets."""

import math
from typing import Any, Literal

from atlasbench.training.whole_brain.guided import Guided
from atlasbench.training.whole_brain.unguided import Unguided
from atlasbench_registry.network import Network

Form = Literal["own", "whole-brain", "whole-brain, unguided"]

_SETTINGS = {
    "loss": "dice-ce",
    "learning_rate": 0.005,
    "weight_decay": 0.03,
    "schedule": "cosine",
    "foreground": 0.9,
    "overlap": 0.25,
}
_PATCHES = (32, 32, 32), (64, 64)
_VOXELS_A_STEP = 3 * 2**14


def form_for(kind: type[Network]) -> Form:
    """The guide must know where a patch lies, which it cannot if a network cuts its own."""

    def has_own(hook: str) -> bool:
        return getattr(kind, hook) is not getattr(Network, hook)

    if all(map(has_own, ("sample", "loss", "optimizers", "predict"))):
        return "own"
    if has_own("sample") or (has_own("predict") and not kind.predicts_by_default_windows):
        return "whole-brain, unguided"
    return "whole-brain"


def with_recipe(network: Network) -> Network:
    """Give a new network as much of the recipe as it can take."""
    is_guided = form_for(type(network)) == "whole-brain"
    network.training_recipe = Guided(network) if is_guided else Unguided(network)
    return network


def default_params(kind: type[Network], given: dict[str, Any]) -> dict[str, Any]:
    """The recipe's values, of those that the network accepts beside the valid `given` ones."""
    model, chosen = kind.params_model(), dict[str, Any]()

    def offer(name: str, value: object) -> None:
        try:
            model(**{name: value} | chosen | given)
        except ValueError:
            return
        chosen.setdefault(name, value)

    for name, value in _SETTINGS.items():
        offer(name, value)
    if form_for(kind) == "whole-brain":
        own = model.model_fields["patch"].default
        for patch in () if own and math.prod(own) <= _VOXELS_A_STEP else _PATCHES:
            offer("patch", patch)
        if used := model(**chosen | given).model_dump()["patch"]:
            offer("batch_size", max(2, _VOXELS_A_STEP // math.prod(used)))
    return chosen
