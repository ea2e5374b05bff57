"""How the platform calls a method: what it must be given first, and what it may return."""

from typing import TYPE_CHECKING, cast

import numpy as np

from atlasbench.errors import WorkError
from atlasbench_registry import Case, Labels, Method, Probabilistic, Probabilities
from atlasbench_registry.probabilities import LIKELIEST
from atlasbench_registry.provenance import is_built_in

if TYPE_CHECKING:
    from atlasbench_registry.network import Network, TrainingRecipe


def takes_contrasts(method: type[Method]) -> bool:
    """Every shipped network does. A plugin that derives from one must still say so itself."""
    return method.takes_contrasts or (is_built_in(method) and method.kind() == "network")


def owner_of_state(method: Method) -> "Method | TrainingRecipe":
    """What saves and loads a method. A network's recipe may have learnt something too."""
    return cast("Network", method).training_recipe if method.kind() == "network" else method


def gives_probabilities(method: type[Method]) -> bool:
    return issubclass(method, Probabilistic) and method.predict is Probabilistic.predict


def checked_prediction(method: Method, case: Case) -> Probabilities:
    """A method that gives no probabilities is sure of every voxel."""
    if not gives_probabilities(type(method)):
        return Probabilities.sure(_checked_labels(method, case, method.predict(case)))
    found = cast(Probabilistic, method).predict_probabilities(case)
    source = f"{method.name}.predict_probabilities returned"
    if not isinstance(found, Probabilities):
        raise WorkError(f"{source} {type(found).__name__}. Wrap an array in Probabilities.of.")
    labels, (classes, shares) = _checked_labels(method, case, found.labels), found.ranking
    if not (shares.min(initial=0) >= 0 and shares.sum(-1).max(initial=0) <= 1.01):
        raise WorkError(f"{source} values that are no probabilities. Apply a softmax to logits.")
    if not (
        classes.shape == shares.shape in [(len(found.voxels), n + 1) for n in range(LIKELIEST)]
        and (np.diff(found.voxels, prepend=-1, append=labels.size) > 0).all()
        and 0 <= classes.min(initial=0) <= classes.max(initial=0) < method.task.classes
    ):
        raise WorkError(
            f"{source} no valid ranking. It needs a row of at most {LIKELIEST} classes for each "
            "of its voxels, in ascending order."
        )
    return Probabilities(labels, found.voxels, found.ranking)


def _checked_labels(method: Method, case: Case, given: Labels) -> Labels:
    classes = np.asarray(given)
    if classes.shape != case.image.shape or classes.dtype.kind not in "iub":
        raise WorkError(
            f"{method.name}.predict returned {classes.dtype} of shape {classes.shape}. "
            f"It must return integers of shape {case.image.shape}."
        )
    if classes.min() < 0 or classes.max() >= method.task.classes:
        raise WorkError(
            f"{method.name}.predict returned values from {classes.min()} to {classes.max()}. "
            f"It must return classes from 0 to {method.task.classes - 1}, not label ids."
        )
    return classes.view(np.uint8) if classes.dtype == bool else classes
