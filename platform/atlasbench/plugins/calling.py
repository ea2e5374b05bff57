"""How the platform calls a method: what it must be given first, and what it may return."""

import numpy as np

from atlasbench.errors import WorkError
from atlasbench.plugins.programs.program import Program
from atlasbench_registry import Case, Labels, Method, Params
from atlasbench_registry.provenance import is_built_in


def takes_contrasts(method: type[Method]) -> bool:
    """Every shipped network does. A plugin that derives from one must still say so itself."""
    return method.takes_contrasts or (is_built_in(method) and method.kind() == "network")


def learns(method: type[Method], params: Params) -> bool:
    """Whether it is fitted on training cases, and so has a state to save and load."""
    if issubclass(method, Program):
        return method.trains(params)
    return method.kind() in ("custom", "network")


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
