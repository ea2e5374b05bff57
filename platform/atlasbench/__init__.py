"""A benchmark platform for brain MRI segmentation."""

from importlib import import_module
from typing import TYPE_CHECKING

from atlasbench.errors import InputError, InputWarning

if TYPE_CHECKING:
    from atlasbench.conformance import check_method
    from atlasbench.runner import run, tune
    from atlasbench.scoring import score
    from atlasbench.submission import submit
    from atlasbench.tracking.exporting import export
    from atlasbench.tracking.predicting import predict
    from atlasbench.tracking.queries import compare, leaderboard, results
    from atlasbench.tracking.reporting import report

__all__ = [
    "InputError",
    "InputWarning",
    "check_method",
    "compare",
    "export",
    "leaderboard",
    "predict",
    "report",
    "results",
    "run",
    "score",
    "submit",
    "tune",
]

# Imported on first use, so that `atlasbench --help` loads no heavy library.
_MODULES = {
    "run": "atlasbench.runner",
    "tune": "atlasbench.runner",
    "submit": "atlasbench.submission",
    "export": "atlasbench.tracking.exporting",
    "predict": "atlasbench.tracking.predicting",
    "check_method": "atlasbench.conformance",
    "compare": "atlasbench.tracking.queries",
    "report": "atlasbench.tracking.reporting",
    "score": "atlasbench.scoring",
    "leaderboard": "atlasbench.tracking.queries",
    "results": "atlasbench.tracking.queries",
}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module 'atlasbench' has no attribute '{name}'")
    return getattr(import_module(_MODULES[name]), name)
