"""Runs the trials of one search with Ray Tune."""

import tempfile
import threading
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import ray
from ray import tune
from ray.tune.schedulers import ASHAScheduler

from atlasbench.cluster.schedule.executor import Cancelled
from atlasbench.errors import StorageError, WorkError, describe, root_cause
from atlasbench.tuning.actor import TrialActor
from atlasbench.tuning.journal import Journal
from atlasbench.tuning.searchers import domains, searcher
from atlasbench.tuning.slots import TRIAL_MEMORY

_LOSSES_A_TRIAL = 3
# Tune's registry is not safe for threads, so one search starts at a time.
_STARTING = threading.Lock()


def run_trials(journal: Journal, at_once: int, is_cancelled: Callable[[], bool]) -> None:
    trials = journal.trials
    space, settings = trials.space, trials.space.tune
    asha = ASHAScheduler("validation", max_t=2**20, grace_period=settings.grace, reduction_factor=2)
    # Tune registers a class under its name, so searches that run side by side need one each.
    actor: Any = type(f"Trial_{trials.name}", (TrialActor,), {"shared": [ray.put(trials)]})
    starting = ExitStack()
    observer = _Observer(journal, is_cancelled, starting.close)
    # The store is the trials' record, so Tune's own folder is only scratch.
    with tempfile.TemporaryDirectory(prefix="atlasbench-") as scratch, starting:
        starting.enter_context(_STARTING)
        tuner = tune.Tuner(
            tune.with_resources(actor, {"memory": TRIAL_MEMORY}),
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
                callbacks=[observer],
                verbose=0,
                failure_config=tune.FailureConfig(max_failures=_LOSSES_A_TRIAL),
                checkpoint_config=tune.CheckpointConfig(checkpoint_at_end=False),
            ),
        )
        try:
            tuner.fit()
        except Exception:
            if observer.interruption is None:
                raise
    if observer.interruption:
        raise observer.interruption


class _Observer(tune.Callback):
    """Keeps the journal.

    Tune ends its trials only after an `Exception`, so any other `interruption` is turned into one.
    """

    def __init__(
        self, journal: Journal, is_cancelled: Callable[[], bool], on_started: Callable[[], None]
    ) -> None:
        self._journal, self._is_cancelled, self._on_started = journal, is_cancelled, on_started
        self._begun: set[str] = set()
        self.interruption: BaseException | None = None

    def __getstate__(self) -> dict[str, Any]:
        """Tune pickles its callbacks, for a `restore` that is never used."""
        return {}

    def on_step_begin(self, iteration: int, trials: Any, **info: Any) -> None:
        self._on_started()
        if self.interruption or self._is_cancelled():
            self.interruption = self.interruption or Cancelled()
            raise WorkError("the search was interrupted")

    def on_trial_start(self, iteration: int, trials: Any, trial: Any, **info: Any) -> None:
        if trial.trial_id not in self._begun:
            self._begun.add(trial.trial_id)
            self._note(self._journal.begin, dict(trial.config))

    def on_trial_complete(self, iteration: int, trials: Any, trial: Any, **info: Any) -> None:
        self._note(self._journal.end, trial.config, trial.last_result)

    def on_trial_recover(self, iteration: int, trials: Any, trial: Any, **info: Any) -> None:
        if (error := trial.get_pickled_error()) and isinstance(root_cause(error), StorageError):
            self.interruption = root_cause(error)

    def on_trial_error(self, iteration: int, trials: Any, trial: Any, **info: Any) -> None:
        self.on_trial_recover(iteration, trials, trial)
        error = trial.get_pickled_error() or trial.get_error() or WorkError("its process died")
        self._note(self._journal.end, trial.config, {"status": "failed", "reason": describe(error)})

    def _note(self, write: Callable[..., None], *arguments: object) -> None:
        try:
            if not self.interruption:
                write(*arguments)
        except BaseException as error:
            self.interruption = error
