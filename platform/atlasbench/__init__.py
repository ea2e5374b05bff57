"""A benchmark platform for brain MRI segmentation."""

from importlib import import_module
from typing import TYPE_CHECKING

from atlasbench.errors import InputError, InputWarning, MethodsFailedError, WorkError

if TYPE_CHECKING:
    from atlasbench.api.boards import compare, leaderboard, report, results
    from atlasbench.api.cache import cache_info, find_home, prune_cache
    from atlasbench.api.datasets import check_data, fetch_data
    from atlasbench.api.doctor import doctor
    from atlasbench.api.exporting import export, register_model
    from atlasbench.api.jobs import follow_job, job_logs, list_jobs, stop_job, submit
    from atlasbench.api.maps import draw_maps
    from atlasbench.api.masks import save_masks
    from atlasbench.api.methods import check_method, describe_method, list_methods, new_method
    from atlasbench.api.planning import dry_run
    from atlasbench.api.predicting import predict
    from atlasbench.api.scoring import score
    from atlasbench.api.settings import parse_settings
    from atlasbench.api.sharing import export_scores, import_scores
    from atlasbench.api.single_scans import fuse, register
    from atlasbench.api.viewing import ui
    from atlasbench.runner import run, tune

__version__ = "0.3.0"

__all__ = [
    "InputError",
    "InputWarning",
    "MethodsFailedError",
    "WorkError",
    "cache_info",
    "check_data",
    "check_method",
    "compare",
    "describe_method",
    "doctor",
    "draw_maps",
    "dry_run",
    "export",
    "export_scores",
    "fetch_data",
    "find_home",
    "follow_job",
    "fuse",
    "import_scores",
    "job_logs",
    "leaderboard",
    "list_jobs",
    "list_methods",
    "new_method",
    "parse_settings",
    "predict",
    "prune_cache",
    "register",
    "register_model",
    "report",
    "results",
    "run",
    "save_masks",
    "score",
    "stop_job",
    "submit",
    "tune",
    "ui",
]

# Imported on first use, so that `atlasbench --help` loads no heavy library.
_FUNCTIONS = {
    "runner": ("run", "tune"),
    "api.planning": ("dry_run",),
    "api.settings": ("parse_settings",),
    "api.boards": ("compare", "leaderboard", "report", "results"),
    "api.sharing": ("export_scores", "import_scores"),
    "api.maps": ("draw_maps",),
    "api.viewing": ("ui",),
    "api.exporting": ("export", "register_model"),
    "api.predicting": ("predict",),
    "api.scoring": ("score",),
    "api.single_scans": ("fuse", "register"),
    "api.datasets": ("check_data", "fetch_data"),
    "api.masks": ("save_masks",),
    "api.methods": ("check_method", "describe_method", "list_methods", "new_method"),
    "api.jobs": ("follow_job", "job_logs", "list_jobs", "stop_job", "submit"),
    "api.doctor": ("doctor",),
    "api.cache": ("cache_info", "find_home", "prune_cache"),
}


def __getattr__(name: str) -> object:
    for module, functions in _FUNCTIONS.items():
        if name in functions:
            return getattr(import_module(f"atlasbench.{module}"), name)
    raise AttributeError(f"module 'atlasbench' has no attribute '{name}'")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
