"""Runs a benchmark from its spec to its leaderboard."""

from collections import Counter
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
    read_specs,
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
from atlasbench.reporting.mlflow_pages import or_else_told, refresh_overall, refresh_report
from atlasbench.spec.keys import Spec
from atlasbench.spec.suites import name_of
from atlasbench.store import Store
from atlasbench.store.leases import in_use
from atlasbench.tracking.read.boards import Choice, names_in, opened_boards
from atlasbench.tracking.read.starts import read_starts
from atlasbench.tracking.sharing.references import add_reference
from atlasbench.tracking.write.board_spec import save_board_spec
from atlasbench.tracking.write.disclosure import Disclosure
from atlasbench.tuning.spaces import Space, search_spaces


def run(
    spec: PathLike,
    *,
    data: PathLike | None = None,
    methods: Sequence[str] | None = None,
    overrides: Mapping[str, object] | None = None,
    home: PathLike | None = None,
    address: str | None = None,
    dataset: Choice = None,
) -> pd.DataFrame:
    """Run a YAML spec, a shipped one, or a dataset's folder or manifest, and return its board.

    `overrides` maps dotted keys to values, such as `{"atlases.count": 10}`. `address` is that of a
    running Ray cluster. `dataset` chooses among a spec's `datasets`. Bad input raises `InputError`
    before any work starts.

    >>> board = atlasbench.run("spec.yaml", methods=["majority-vote"])
    >>> board[["method", "status"]].values.tolist()
    [['majority-vote', 'complete']]
    """
    benchmark = check_benchmark(spec, data, methods, overrides, home, address, dataset)
    return benchmark.perform(address=address)


def tune(
    spec: PathLike,
    *,
    data: PathLike | None = None,
    methods: Sequence[str] | None = None,
    overrides: Mapping[str, object] | None = None,
    home: PathLike | None = None,
    address: str | None = None,
    dataset: Choice = None,
) -> pd.DataFrame:
    """As `run`, but first search each method's `search` space on validation cases.

    >>> search = {"methods.majority-vote.search": {"atlases.count": [1, 3]}}
    >>> atlasbench.tune("spec.yaml", overrides=search)["trials"].tolist()
    [2]
    """
    benchmark = check_benchmark(spec, data, methods, overrides, home, address, dataset)
    return benchmark.perform(tune=True, address=address)


def check_benchmark(
    spec: PathLike,
    data: PathLike | None,
    methods: Sequence[str] | None,
    overrides: Mapping[str, object] | None,
    home: PathLike | None,
    address: str | None = None,
    dataset: Choice = None,
) -> "Benchmark":
    """Read a spec, and check it against its data, its methods and its storage."""
    state, display = Home.find(home), Display()
    specs, has_spec = read_specs(spec, data, methods, overrides, names_in(dataset), state)

    def checked(loaded: Spec) -> Plan:
        if loaded.reference and not loaded.reference.is_file():
            raise InputError(f"reference: there is no file {loaded.reference}. Check the path.")
        starts = read_starts(loaded, state)
        loaded = with_their_architectures(loaded, starts)
        if address:
            plan = _planned_on_a_cluster(loaded, state, address, starts, has_spec=has_spec)
        else:
            plan = make_plan(loaded, state, has_spec=has_spec, starts=starts)
        plan = plan if has_spec or methods else short_listed(plan)
        plan = replace(plan, methods=[checked_start(plan, own) for own in plan.methods])
        labelled_plans(plan)  # It refuses more subjects than there are.
        return plan

    plans = []
    for own in specs:
        name = name_of(own) if specs[1:] else ""
        with display.waiting(f"checking {name or 'the data'}"), _naming(name):
            plans.append(checked(own))
    return Benchmark(plans, state, display, has_spec)


@contextmanager
def _naming(dataset: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if not dataset:
            raise
        raise InputError(f"dataset '{dataset}': {error}") from error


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
    """A checked plan for each dataset, ready to be run as one job and recorded."""

    plans: list[Plan]
    home: Home
    display: Display
    has_spec: bool = True

    def __post_init__(self) -> None:
        if self.plans[1:]:
            self.plans = [replace(plan, beside_others=True) for plan in self.plans]
        name, times = Counter(plan.dataset.name for plan in self.boards).most_common(1)[0]
        if times > 1:
            raise InputError(f"{times} datasets are called '{name}'. Give each a name.")

    @property
    def store(self) -> Store:
        return Store(self.plans[0].spec.storage or self.home.store)

    @property
    def boards(self) -> list[Plan]:
        """The plans, and those of their other sites."""
        return [own for plan in self.plans for own in (plan, *plan.other_sites)]

    def perform(
        self, *, tune: bool = False, address: str | None = None, submitted: bool = False
    ) -> pd.DataFrame:
        if tune:
            self.plans = [*map(self._with_tuned_rows_apart, self.plans)]
        spaces = self.search_spaces() if tune else {p.dataset.name: {} for p in self.plans}
        if address:
            self.copy_data_to_store()
        else:
            for plan in self.plans:
                with _naming(plan.place):
                    require_programs(plan)
        self.add_references()
        say, log = self.display.say, self.home.logs / f"{datetime.now():%Y%m%d-%H%M%S}.log"
        with ExitStack() as stack:
            if not address:
                # Each of two runs would take the whole machine, and spoil the other's time budgets.
                waiting = partial(say, f"waiting for another run in {self.home.root} to end")
                stack.enter_context(self.home.locked("run", waiting))
            stack.enter_context(in_use(self.store))
            for plan in self.plans:
                self._introduce(plan)
            if not (self.has_spec or address):
                say(f"it will take about {worded(expected_seconds(self.plans[0], self.store))}")
            if not submitted:
                stack.enter_context(chatter_to(log))
                say(f"log: {log}")
            if not tune and any(e.search for plan in self.plans for e in plan.spec.methods):
                say("`run` does not search: `atlasbench tune` does")
            with self._executor(address, submitted) as executor:
                failed = run_methods(self.plans, spaces, executor, self.home, self.display)
            self._refresh_report()
            if any(plan.spec.stress for plan in self.plans):
                say("`atlasbench report` and `results --stress` show the scores on degraded scans")
        names, ids = zip(*((plan.dataset.name, plan.board) for plan in self.boards), strict=True)
        with opened_boards(self.home, names, ids) as boards:
            board = boards.leaderboard()
        if failed:
            where = "above" if submitted else f"in {log}"
            raise MethodsFailedError(
                f"{', '.join(failed)} failed. The tracebacks are {where}", board
            )
        return board

    def search_spaces(self) -> dict[str, Mapping[str, Space]]:
        """A dataset with nothing to search is run as it is, if another has something."""
        searched = [p for p in self.plans if any(entry.search for entry in p.spec.methods)]
        spaces: dict[str, Mapping[str, Space]] = {plan.dataset.name: {} for plan in self.plans}
        for plan in searched or self.plans[:1]:
            with _naming(plan.place if searched else ""):
                spaces[plan.dataset.name] = search_spaces(plan)
        return spaces

    def copy_data_to_store(self) -> None:
        self.plans = [
            replace(plan, dataset=copied_to_store(plan.dataset, self.store, self.display))
            for plan in self.plans
        ]

    def add_references(self) -> None:
        for plan in self.plans:
            if path := plan.spec.reference:
                add_reference(self.home, path, plan)

    def tell_choices(self, plan: Plan) -> None:
        for line in choices_in_words(plan, has_spec=self.has_spec):
            self.display.say(line)

    def _introduce(self, plan: Plan) -> None:
        say, dataset = self.display.say, plan.dataset
        say(f"{dataset.name}: {len(dataset.scans)} cases, {plan.tested} to test")
        for site in dataset.other_sites:
            say(f"{site.name}: {len(site.scans)} cases to test, on {len(site.labels)} labels")
        self.tell_choices(plan)
        say(f"spec: {save_board_spec(plan, self.home)}")

    def _with_tuned_rows_apart(self, plan: Plan) -> Plan:
        """A winner on validation cases may test worse, so it never replaces an untuned result."""
        with opened_boards(self.home, plan.dataset.name, plan.board) as boards:
            rows = boards.table.query("status == 'complete'")
        untuned = {*rows["method"][rows["trials"].isna()]}
        apart = {own.label for own in plan.methods if own.is_searched and own.label in untuned}
        apart |= {own.label for own in plan.methods if any(m.is_searched for m in own.members)}
        labels = {own.label: own.label + " (tuned)" * (own.label in apart) for own in plan.methods}
        return relabelled(plan, labels)

    def _refresh_report(self) -> None:
        for plan in self.boards:
            with or_else_told(self.display.say, f"the report of {plan.dataset.name}"):
                images = Disclosure.of(plan).pictures
                refresh_report(self.home, plan.dataset.name, plan.board, images=images)
        with or_else_told(self.display.say, "the overall rank"):
            refresh_overall(self.home)

    def _executor(self, address: str | None, submitted: bool) -> Executor:
        methods = [own for plan in self.plans for own in plan.methods]
        networks = [own for own in methods if own.backend.takes_a_budget and not own.unfit]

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
