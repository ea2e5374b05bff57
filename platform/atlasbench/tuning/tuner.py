"""Runs the trials of one search with Ray Tune."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import ray
from ray import tune
from ray.tune.schedulers import ASHAScheduler
from ray.util.placement_group import PlacementGroup

from atlasbench.cluster.capacity import Capacity
from atlasbench.cluster.embedded import environment
from atlasbench.errors import StorageError, WorkError, describe, root_cause
from atlasbench.pipeline.fold_run import FoldRun
from atlasbench.tuning.actor import TrialActor
from atlasbench.tuning.journal import Journal
from atlasbench.tuning.searchers import domains, searcher

_MOST_AT_ONCE = 16
_TUNE_SETTINGS = {
    # Tune would take Ctrl-C and return a part of the trials as if they were all.
    "TUNE_DISABLE_SIGINT_HANDLER": "1",
    "TUNE_DISABLE_AUTO_CALLBACK_LOGGERS": "1",
    "TUNE_MAX_PENDING_TRIALS_PG": str(_MOST_AT_ONCE),
}


def trials_at_once(run: FoldRun, capacity: Capacity) -> int:
    if run.configured.method.kind() != "network":
        return max(1, min(_MOST_AT_ONCE, capacity.cpus // len(run.fold.validation)))
    placement = capacity.place(run.configured.training)
    return max(n for n in range(1, _MOST_AT_ONCE + 1) if capacity.holds(placement, n))


def run_trials(journal: Journal, at_once: int) -> None:
    trials = journal.trials
    space, settings = trials.space, trials.space.tune
    asha = ASHAScheduler("validation", max_t=2**20, grace_period=settings.grace, reduction_factor=2)
    # Trials stay on the driver's machine, where Tune's own folder is. The store is their record.
    here = {f"node:{ray.util.get_node_ip_address()}": 0.001}
    with (
        environment(_TUNE_SETTINGS),
        tempfile.TemporaryDirectory(prefix="atlasbench-") as scratch,
        _ending_trials_at_ctrl_c(here),
    ):
        tune.Tuner(
            tune.with_resources(tune.with_parameters(TrialActor, trials=trials), here),
            param_space=domains(space),
            tune_config=tune.TuneConfig(
                metric="dice",
                mode="max",
                search_alg=searcher(space, trials.plan.spec.seed, at_once, list(journal.drawn)),
                scheduler=asha if settings.early_stopping else None,
                num_samples=1 if space.algorithm == "grid" else settings.trials,
                reuse_actors=True,
                trial_dirname_creator=lambda trial: trial.trial_id,
            ),
            run_config=tune.RunConfig(
                name=trials.name,
                storage_path=scratch,
                callbacks=[_Observer(journal)],
                verbose=0,
                checkpoint_config=tune.CheckpointConfig(checkpoint_at_end=False),
            ),
        ).fit()


@contextmanager
def _ending_trials_at_ctrl_c(bundle: dict[str, float]) -> Iterator[None]:
    """Tune cleans up after errors only. In a notebook, its trials would outlive the interrupt."""
    try:
        yield
    except KeyboardInterrupt:
        own_job = ray.get_runtime_context().get_job_id()
        for group, facts in ray.util.placement_group_table().items():
            if group.endswith(own_job) and facts["bundles"] == {0: bundle}:
                identity = ray.PlacementGroupID(bytes.fromhex(group))
                ray.util.remove_placement_group(PlacementGroup(identity))
        raise


class _Observer(tune.Callback):
    def __init__(self, journal: Journal) -> None:
        self._journal = journal

    def __getstate__(self) -> dict[str, Any]:
        """Tune pickles its callbacks, for a `restore` that is never used."""
        return {}

    def on_trial_start(self, iteration: int, trials: Any, trial: Any, **info: Any) -> None:
        self._journal.begin(dict(trial.config))

    def on_trial_complete(self, iteration: int, trials: Any, trial: Any, **info: Any) -> None:
        self._journal.end(trial.config, trial.last_result)

    def on_trial_error(self, iteration: int, trials: Any, trial: Any, **info: Any) -> None:
        error = trial.get_pickled_error() or trial.get_error() or WorkError("its process died")
        if isinstance(cause := root_cause(error), StorageError):
            raise cause
        self._journal.end(trial.config, {"status": "failed", "reason": describe(error)})
