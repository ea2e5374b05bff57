"""A search's progress, kept in the store so that it resumes."""

import math
from dataclasses import asdict
from typing import Any

from atlasbench.benchmark.search_results import Trial
from atlasbench.cluster.schedule.executor import Executor
from atlasbench.errors import InputError, StorageError, WorkError
from atlasbench.io.progress import Display
from atlasbench.store import Entry
from atlasbench.store.facts import SearchFacts, TrialFacts
from atlasbench.tuning.trials import Trials


class Journal:
    """The draws of a search and how each ended."""

    def __init__(self, trials: Trials, executor: Executor, display: Display, title: str) -> None:
        self.trials, self._executor, self._display, self._title = trials, executor, display, title
        self._key = f"search/{trials.name}"
        stored = trials.store.facts_if_stored(self._key, SearchFacts)
        self.drawn = stored["drawn"] if stored else []
        self._was_closed = bool(stored and stored["closed"])
        self._begun = 0
        self._ended: dict[str, Trial] = {}

    def replay(self) -> bool:
        """True if the whole search is in the store, which then needs no Ray."""
        keys = [self.trials.key(drawn) for drawn in self.drawn]
        if not self._was_closed or self.trials.store.missing(keys):
            return False
        self._ended = {
            key: Trial(**facts)
            for key, facts in self.trials.store.facts_of(keys, TrialFacts).items()
        }
        return True

    def begin(self, drawn: dict[str, Any]) -> None:
        """Register its atlases here, one trial at a time, so that no two register the same pair."""
        self._begun += 1
        if self._begun > len(self.drawn):
            self.drawn.append(drawn)
            self._save(closed=False)
        try:
            for run in self.trials.fold_runs(drawn):
                run.prepare(self._executor)
        except StorageError:
            raise
        except (InputError, WorkError):
            pass  # The trial meets the same error, and fails with it.

    def end(self, drawn: dict[str, Any], result: dict[str, Any]) -> None:
        key, dice = self.trials.key(drawn), float(result.get("dice", math.nan))
        if key in self._ended and self._ended[key].status != "failed":
            return
        trial = self._ended[key] = Trial(
            self.trials.space.settings(drawn),
            result.get("status", "stopped"),
            None if math.isnan(dice) else dice,
            list(result.get("curve", ())),
            result.get("reason", ""),
            list(result.get("by_subject", ())),
        )
        if trial.status != "failed":
            self.trials.store.put(key, Entry(facts=asdict(trial)))
        self._display.say(f"{self._title}: trial {len(self._ended)}: {trial}")

    def close(self) -> list[Trial]:
        """The trials in the order drawn. Settings that were drawn twice count once."""
        self._save(closed=True)
        keys = dict.fromkeys(self.trials.key(drawn) for drawn in self.drawn)
        return [self._ended[key] for key in keys if key in self._ended]

    def _save(self, *, closed: bool) -> None:
        self.trials.store.put(self._key, Entry(facts=SearchFacts(drawn=self.drawn, closed=closed)))
