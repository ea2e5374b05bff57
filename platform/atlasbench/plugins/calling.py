"""How the platform calls a method: what it must be given first, and what it may return."""

from typing import TYPE_CHECKING, cast

import numpy as np

from atlasbench.errors import WorkError
from atlasbench_registry import Case, Labels, Method
from atlasbench_registry.provenance import is_built_in

if TYPE_CHECKING:
    from atlasbench_registry.network import Network, TrainingRecipe


def takes_contrasts(method: type[Method]) -> bool:
    """Every shipped network does. A plugin that derives from one must still say so itself."""
    return method.takes_contrasts or (is_built_in(method) and method.kind() == "network")


def owner_of_state(method: Method) -> "Method | TrainingRecipe":
    """What saves and loads a method. A network's recipe may have learnt something too."""
    return cast("Network", method).training_recipe if method.kind() == "network" else method


def checked_prediction(method: Method, case: Case) -> Labels:
    classes = np.asarray(method.predict(case))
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
