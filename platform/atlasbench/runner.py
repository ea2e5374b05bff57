"""Runs a benchmark from its spec to its leaderboard."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial

import pandas as pd

from atlasbench.benchmark.dry_run import expected_seconds
from atlasbench.benchmark.durations import worded
from atlasbench.benchmark.explaining import choices_in_words
from atlasbench.benchmark.plan import Plan
from atlasbench.benchmark.planning import (
    gpu_memory_of_the_cluster,
    make_plan,
    read_spec,
    relabelled,
    require_programs,
    short_listed,
)
from atlasbench.benchmark.repeats import labelled_plans
from atlasbench.benchmark.starts import checked_start, with_their_architectures
from atlasbench.cluster.connect.embedded import embedded_ray
from atlasbench.cluster.connect.remote import (
    joined_ray,
    require_head,
    require_shared_store,
)
from atlasbench.cluster.schedule.executor import Executor
from atlasbench.cluster.spreading import on_the_cluster
from atlasbench.data.sources import copied_to_store
from atlasbench.errors import InputError, MethodsFailedError
from atlasbench.io.home import Home, PathLike
from atlasbench.io.progress import Display, chatter_to
from atlasbench.lanes import run_methods
from atlasbench.model.configured import configure_methods
from atlasbench.model.lineage import Starts
from atlasbench.reporting.board_report import refresh_report
from atlasbench.spec.keys import Spec
from atlasbench.store import Store
from atlasbench.store.leases import in_use
from atlasbench.tracking.read.boards import opened_boards
from atlasbench.tracking.read.starts import read_starts
from atlasbench.tracking.write.board_spec import save_board_spec
from atlasbench.tracking.write.disclosure import Disclosure
from atlasbench.tuning.spaces import search_spaces


def run(
    spec: PathLike,
    *,
    data: PathLike | None = None,
    methods: Sequence[str] | None = None,
    overrides: Mapping[str, object] | None = None,
    home: PathLike | None = None,
    address: str | None = None,
) -> pd.DataFrame:
    """Run a YAML spec, a shipped one, or a dataset's folder or manifest, and return its board.

    `overrides` maps dotted keys to values, such as `{"atlases.count": 10}`. `address` is that of a
    running Ray cluster. Bad input raises `InputError` before any work starts.

    >>> board = atlasbench.run("spec.yaml", methods=["majority-vote"])
    >>> board[["method", "status"]].values.tolist()
    [['majority-vote', 'complete']]
    """
    return check_benchmark(spec, data, methods, overrides, home, address).perform(address=address)


def tune(
    spec: PathLike,
    *,
    data: PathLike | None = None,
    methods: Sequence[str] | None = None,
    overrides: Mapping[str, object] | None = None,
    home: PathLike | None = None,
    address: str | None = None,
) -> pd.DataFrame:
    """As `run`, but first search each method's `search` space on validation cases.

    >>> search = {"methods.majority-vote.search": {"atlases.count": [1, 3]}}
    >>> atlasbench.tune("spec.yaml", overrides=search)["trials"].tolist()
    [2]
    """
    benchmark = check_benchmark(spec, data, methods, overrides, home, address)
    return benchmark.perform(tune=True, address=address)


def check_benchmark(
    spec: PathLike,
    data: PathLike | None,
    methods: Sequence[str] | None,
    overrides: Mapping[str, object] | None,
    home: PathLike | None,
    address: str | None = None,
) -> "Benchmark":
    """Read a spec, and check it against its data, its methods and its storage."""
    loaded, has_spec = read_spec(spec, data, methods, overrides)
    state, display = Home.find(home), Display()
    with display.waiting("checking the data"):
        starts = read_starts(loaded, state)
        loaded = with_their_architectures(loaded, starts)
        if address:
            plan = _planned_on_a_cluster(loaded, state, address, starts, has_spec=has_spec)
        else:
            plan = make_plan(loaded, state, has_spec=has_spec, starts=starts)
        plan = plan if has_spec or methods else short_listed(plan)
        plan = replace(plan, methods=[checked_start(plan, own) for own in plan.methods])
        labelled_plans(plan)  # It refuses more subjects than there are.
    return Benchmark(plan, state, display, has_spec)


def _planned_on_a_cluster(
    spec: Spec, home: Home, address: str, starts: Starts, *, has_spec: bool
) -> Plan:
    require_head(address)
    configure_methods(spec)  # Bad input is refused at once.
    home.create()
    with joined_ray(address, []):
        require_shared_store(Store(spec.storage or home.store))
        spread = partial(on_the_cluster, spec.dataset.path or home.datasets)
        return make_plan(
            spec,
            home,
            gpu_memory=gpu_memory_of_the_cluster(),
            spread=spread,
            has_spec=has_spec,
            starts=starts,
        )


@dataclass
class Benchmark:
    """A checked plan, ready to be run and recorded."""

    plan: Plan
    home: Home
    display: Display
    has_spec: bool = True

    @property
    def store(self) -> Store:
        return Store(self.plan.spec.storage or self.home.store)

    def perform(
        self, *, tune: bool = False, address: str | None = None, submitted: bool = False
    ) -> pd.DataFrame:
        if tune:
            self.plan = self._with_tuned_rows_apart()
        spaces = search_spaces(self.plan) if tune else {}
        if not address:
            require_programs(self.plan)
        else:
            copied = copied_to_store(self.plan.dataset, self.store, self.display)
            self.plan = replace(self.plan, dataset=copied)
        say, dataset = self.display.say, self.plan.dataset
        log = self.home.logs / f"{datetime.now():%Y%m%d-%H%M%S}.log"
        with ExitStack() as stack:
            if not address:
                # Each of two runs would take the whole machine, and spoil the other's time budgets.
                waiting = partial(say, f"waiting for another run in {self.home.root} to end")
                stack.enter_context(self.home.locked("run", waiting))
            stack.enter_context(in_use(self.store))
            say(f"{dataset.name}: {len(dataset.scans)} cases, {self.plan.tested} to test")
            for site in dataset.other_sites:
                say(f"{site.name}: {len(site.scans)} cases to test, on {len(site.labels)} labels")
            self.tell_choices()
            say(f"spec: {save_board_spec(self.plan, self.home)}")
            if not (self.has_spec or address):
                say(f"it will take about {worded(expected_seconds(self.plan, self.store))}")
            if not submitted:
                stack.enter_context(chatter_to(log))
                say(f"log: {log}")
            if not tune and any(entry.search for entry in self.plan.spec.methods):
                say("`run` does not search: `atlasbench tune` does")
            with self._executor(address, submitted) as executor:
                failed = run_methods(self.plan, spaces, executor, self.home, self.display)
            self._refresh_report()
            if self.plan.spec.stress:
                say("`atlasbench report` and `results --stress` show the scores on degraded scans")
        plans = self.plan, *self.plan.other_sites
        names, ids = [plan.dataset.name for plan in plans], [plan.board for plan in plans]
        with opened_boards(self.home, names, ids) as boards:
            board = boards.leaderboard()
        if failed:
            where = "above" if submitted else f"in {log}"
            raise MethodsFailedError(
                f"{', '.join(failed)} failed. The tracebacks are {where}", board
            )
        return board

    def tell_choices(self) -> None:
        for line in choices_in_words(self.plan, has_spec=self.has_spec):
            self.display.say(line)

    def _with_tuned_rows_apart(self) -> Plan:
        """A winner on validation cases may test worse, so it never replaces an untuned result."""
        plan = self.plan
        with opened_boards(self.home, plan.dataset.name, plan.board) as boards:
            rows = boards.table.query("status == 'complete'")
        untuned = {*rows["method"][rows["trials"].isna()]}
        apart = {own.label for own in plan.methods if own.is_searched and own.label in untuned}
        apart |= {own.label for own in plan.methods if any(m.is_searched for m in own.members)}
        labels = {own.label: own.label + " (tuned)" * (own.label in apart) for own in plan.methods}
        return relabelled(plan, labels)

    def _refresh_report(self) -> None:
        try:
            for plan in self.plan, *self.plan.other_sites:
                images = Disclosure.of(plan).pictures
                refresh_report(self.home, plan.dataset.name, plan.board, images=images)
        except InputError as error:
            self.display.say(f"the results are recorded, but not their report: {error}")

    def _executor(self, address: str | None, submitted: bool) -> Executor:
        methods = self.plan.methods
        networks = [configured for configured in methods if configured.backend.takes_a_budget]

        @contextmanager
        def connection() -> Iterator[None]:
            shipped = [configured.method for configured in methods]
            ray = joined_ray(address, shipped) if address else embedded_ray()
            with nullcontext() if submitted else ray:
                from atlasbench.cluster.schedule.autoscaler import present_capacity

                capacity = present_capacity()
                for configured in () if capacity.may_grow else networks:
                    try:
                        capacity.place(configured.training)
                    except InputError as error:
                        raise InputError(f"method '{configured.label}': {error}") from error
                if address:
                    require_shared_store(self.store)
                yield

        # With networks, the GPUs are theirs, and registration overlaps with them on the CPUs.
        return Executor(self.store, self.display, connection, register_on_gpus=not networks)
