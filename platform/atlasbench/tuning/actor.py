"""Runs trials in a process of Ray Tune's."""

import math
import threading
from queue import SimpleQueue
from typing import Any, ClassVar

import pandas as pd
import ray
from ray import tune

from atlasbench.cluster.schedule.executor import Cancelled, Executor
from atlasbench.errors import InputError
from atlasbench.io.progress import Display
from atlasbench.store.facts import ModelFacts, ScoreFacts, TrialFacts
from atlasbench.training.channel import validation_scores
from atlasbench.tuning.trials import Trials


class TrialActor(tune.Trainable):
    """The Ray Tune actor that runs trials.

    Reserves only memory, on any node, so it cannot starve the training that it waits for.

    A step returns a network's next validation, for ASHA, or else how the trial ended.
    """

    shared: ClassVar[list[Any]]
    """The reference to its search's `Trials`."""

    def setup(self, config: dict[str, Any]) -> None:
        self._trials: Trials = ray.get(self.shared[0])
        self._trials.store.storage.assume_reachable()
        self._thread: threading.Thread | None = None
        self.reset_config(config)

    def reset_config(self, new_config: dict[str, Any]) -> bool:
        self.cleanup()
        self._drawn = new_config
        self._results: SimpleQueue[dict[str, Any] | BaseException] = SimpleQueue()
        self._curve: list[float] = []
        self._executor = Executor(self._trials.store, Display(), register_on_gpus=False)
        return True

    def step(self) -> dict[str, Any]:
        # Not at setup: by the first step the driver has registered this trial's atlases.
        if self._thread is None:
            self._thread = threading.Thread(target=self._perform, daemon=True)
            self._thread.start()
        if isinstance(result := self._results.get(), BaseException):
            raise result
        return result

    def cleanup(self) -> None:
        """Ask the training to end: killing it would leak its placement group."""
        if self._thread:
            self._executor.cancel()
            self._thread.join()
        self._thread = None

    def _perform(self) -> None:
        try:
            # A stopped trial has no model in the store, so it is replayed from its record.
            earlier = self._trials.store.facts_if_stored(self._trials.key(self._drawn), TrialFacts)
            if earlier and earlier["status"] == "stopped":
                self._report(earlier["curve"])
                self._end("stopped", math.nan if earlier["dice"] is None else earlier["dice"])
            else:
                self._evaluate()
        except InputError as error:
            self._end("failed", reason=str(error))
        except Cancelled:
            pass
        except BaseException as error:
            self._results.put(error)

    def _evaluate(self) -> None:
        runs, store = self._trials.fold_runs(self._drawn), self._trials.store
        first, subjects = runs[0], self._trials.plan.dataset.subjects
        # Early stopping follows the first fold. Its last validation is left out: stopping a
        # finished training would save nothing.
        last = first.configured.training.validations - 1
        for run in runs:
            on_scores = (lambda scores: self._report(scores[:last])) if run is first else None
            run.perform(self._executor, on_scores)
            if run.skipped or run.failure:
                self._end("failed", reason=run.skipped or run.failure)
                return
            if run is first and run.model and run.model.state:
                curves = store.facts(run.model.state.key, ModelFacts).get("curves", ())
                self._report(validation_scores(curves)[:last])
        keys = {job.case_id: job.key for run in runs for job in run.scores}
        facts = store.facts_of(keys.values(), ScoreFacts)
        dice = {case: [row["dice"] for row in facts[key]["rows"]] for case, key in keys.items()}
        cases = pd.Series({case: pd.Series(own).mean() for case, own in dice.items()})
        by_subject = cases.groupby(subjects).mean().dropna().tolist()
        self._end("complete", float(cases.mean()), by_subject=by_subject)

    def _report(self, scores: list[float]) -> None:
        for dice in scores[len(self._curve) :]:
            self._curve = [*self._curve, dice]
            self._results.put({"validation": len(self._curve), "dice": dice, "curve": self._curve})

    def _end(self, status: str, dice: float = math.nan, **more: object) -> None:
        self._results.put(
            {"done": True, "status": status, "dice": dice, "curve": self._curve, **more}
        )
