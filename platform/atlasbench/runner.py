"""Runs a benchmark from its spec to its leaderboard."""

from collections.abc import Mapping, Sequence
from datetime import datetime

import pandas as pd

from atlasbench.cluster.executor import Executor
from atlasbench.errors import WorkError
from atlasbench.home import Home, PathLike
from atlasbench.pipeline import run_entrant
from atlasbench.plan import make_plan
from atlasbench.progress import Display, chatter_to
from atlasbench.spec.loading import load_spec
from atlasbench.store import Store
from atlasbench.tracking.queries import leaderboard
from atlasbench.tracking.recording import Recorder


class MethodsFailedError(WorkError):
    """Some methods failed. The others finished, and `leaderboard` shows them all."""

    def __init__(self, message: str, leaderboard: pd.DataFrame) -> None:
        super().__init__(message)
        self.leaderboard = leaderboard


def run(
    spec: PathLike,
    *,
    data: PathLike | None = None,
    methods: Sequence[str] | None = None,
    overrides: Mapping[str, object] | None = None,
    home: PathLike | None = None,
) -> pd.DataFrame:
    """Run a YAML spec or a shipped one, and return its board.

    `overrides` maps dotted keys to values, such as `{"atlases.count": 10}`. Bad input raises
    `InputError` before any work starts.
    """
    state, display = Home.find(home), Display()
    loaded = load_spec(spec, data, methods, overrides)
    with display.waiting("checking the data"):
        plan = make_plan(loaded, state)
    store, log = Store(state.store), state.logs / f"{datetime.now():%Y%m%d-%H%M%S}.log"
    failed = []
    with chatter_to(log), Executor(store, display) as executor:
        recorder = Recorder(state, plan, store)
        tested = sum(len(fold.test) for fold in plan.folds)
        display.say(f"{plan.dataset.name}: {len(plan.dataset.scans)} cases, {tested} to test")
        display.say(f"log: {log}")
        if any(entry.search for entry in loaded.methods):
            display.say("`run` does not search: each method runs once, with the settings it gives")
        for entrant in plan.entrants:
            outcome = run_entrant(plan, entrant, executor)
            is_new = recorder.record(outcome)
            if outcome.reason or not is_new:
                display.say(f"{entrant.label}: {outcome.status}: {outcome.reason or 'nothing new'}")
            if outcome.status in ("failed", "incomplete"):
                failed.append(entrant.label)
    board = leaderboard(home=state.root, dataset=plan.dataset.name, board=plan.board)
    if failed:
        raise MethodsFailedError(f"{', '.join(failed)} failed. The tracebacks are in {log}", board)
    return board
