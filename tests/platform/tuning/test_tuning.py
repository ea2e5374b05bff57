import threading

import pytest
import ray
import yaml

import atlasbench
from atlasbench.benchmark.fold_run import FoldRun
from atlasbench.benchmark.planning import make_plan
from atlasbench.benchmark.search_results import Search, Trial
from atlasbench.cluster.schedule.capacity import Capacity, Node
from atlasbench.cluster.schedule.executor import Executor
from atlasbench.data.splits import Fold
from atlasbench.io.home import Home
from atlasbench.spec.loading import load_spec, shipped_specs
from atlasbench.store import Store
from atlasbench.tracking.client import connect, experiment_ids
from atlasbench.tuning.inner_folds import inner_folds
from atlasbench.tuning.journal import Journal
from atlasbench.tuning.slots import trials_at_once
from atlasbench.tuning.spaces import search_spaces
from builders import TINY_NETWORK, stored_keys, write_heads, write_spec
from services import until

PARTS = ["train", "train", "train", "validation", "validation", "test"]


@pytest.fixture
def data(tmp_path):
    return write_heads(tmp_path / "data", PARTS, size=20).parent


def trials_of(home, run_id):
    client = connect(home)
    runs = client.search_runs(experiment_ids(client), f"tags.mlflow.parentRunId = '{run_id}'")
    return sorted(runs, key=lambda run: run.info.run_name)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({}, "no method has a 'search'"),
        ({"search": {"atlases.cuont": [1]}}, "Did you mean 'count'"),
        ({"search": {"atlases.count": [1, 9]}}, "can have only 3 atlases"),
        ({"search": {"atlases.count": 3}}, "must list choices"),
        ({"search": {"atlases.count": {"min": 3, "max": 1}}}, "min must be below max"),
        ({"search": {"training.steps": [1, 2]}}, "would change nothing"),
        (
            {"search": {"atlases.count": {"min": 1, "max": 3}}, "tune": {"algorithm": "grid"}},
            "a grid needs lists",
        ),
    ],
)
def test_a_bad_search_is_refused_before_ray(data, command, monkeypatch, entry, message):
    monkeypatch.setattr(Executor, "connect", lambda _: pytest.fail("Ray was started"))
    code, _, err = command("tune", write_spec(data, [{"name": "lwv", **entry}]))
    assert (code, message in err) == (2, True), err


@pytest.mark.parametrize("name", [name for name in shipped_specs() if name.startswith("search")])
def test_each_shipped_search_is_valid(name, tmp_path):
    dataset = {"phantom": {"cases": 32, "size": 16}, "ontology": None}
    plan = make_plan(load_spec(name, overrides={"dataset": dataset}), Home(tmp_path))
    assert len(search_spaces(plan)) == 1


@pytest.mark.slow
def test_on_ray_only_the_winner_meets_the_test_cases(shared_ray, home, data, command):
    spec = write_spec(data, [{"name": "lwv", "search": {"atlases.count": [1, 2, 3]}}])
    code, out, err = command("tune", spec)
    assert (code, "tuned: the best of 3 trials" in out) == (0, True), err
    (row,) = atlasbench.leaderboard().itertuples()
    trials = trials_of(home, row.run_id)
    scores = {
        int(t.data.params["atlases.count"]): t.data.metrics["validation_dice"] for t in trials
    }
    best = max(scores, key=scores.get)
    assert len(set(scores.values())) == row.trials == 3
    # Its inner folds score each of the five subjects that are not tested.
    assert (row.search_subjects, len(stored_keys(home.store, "register"))) == (5, 5 * 3 + best)
    assert len(stored_keys(home.store, "score")) == 5 * 3 + 1

    (winning,) = home.searches.glob("*/lwv-fold-0.yaml")
    assert yaml.safe_load(winning.read_text())["methods"][0]["atlases"]["count"] == best
    assert winning.with_suffix(".png").read_bytes().startswith(b"\x89PNG")
    assert atlasbench.tune(spec)["run_id"][0] == row.run_id
    assert atlasbench.run(winning)["dice"][0] == row.dice
    # That run was not tuned, so a winner now stands beside it.
    assert {*atlasbench.tune(spec)["method"]} == {"lwv", "lwv (tuned)"}


@pytest.mark.slow
def test_on_ray_each_fold_has_its_own_search(shared_ray, home, data):
    entry = {"name": "majority-vote", "search": {"atlases.count": {"min": 1, "max": 2}}}
    tune = {"algorithm": "random", "trials": 4}
    board = atlasbench.tune(write_spec(data, [entry], split={"folds": 3, "run": [0, 1]}, tune=tune))
    folds = [run.data.tags["atlasbench.fold"] for run in trials_of(home, board["run_id"][0])]
    assert (folds, board["cases"][0]) == (["0", "0", "1", "1"], 4)


def holds_nothing():
    return {group["state"] for group in ray.util.placement_group_table().values()} == {"REMOVED"}


@pytest.mark.slow
def test_on_ray_an_interrupted_search_resumes(shared_ray, home, data, tmp_path, monkeypatch):
    entry = {"name": "lwv", "search": {"params.power": {"min": 0.1, "max": 3.0, "log": True}}}
    spec, end = write_spec(data, [entry], tune={"trials": 5}), Journal.end

    def interrupted(journal, drawn, result):
        end(journal, drawn, result)
        if len(journal.drawn) == 3:
            raise KeyboardInterrupt

    def outcome(state):
        run_id = atlasbench.tune(spec, home=state.root)["run_id"][0]
        return [(run.data.params, run.data.metrics) for run in trials_of(state, run_id)]

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Journal, "end", interrupted)
        atlasbench.tune(spec)
    until(holds_nothing, 20)
    finished = Store(home.store).facts_of(stored_keys(home.store, "predict"), dict)
    resumed = outcome(home)
    assert (len(finished), len(resumed)) == (3 * 5, 5)
    assert Store(home.store).facts_of(finished, dict) == finished
    assert resumed == outcome(Home(tmp_path / "undisturbed"))


@pytest.mark.slow
def test_on_ray_a_stopped_trial_frees_its_resources(shared_ray, home, data):
    entry = {
        "name": "unet",
        "params": TINY_NETWORK,
        "search": {"params.learning_rate": [0.01, 1e-9]},
    }
    training = {"steps": 400, "validations": 4}
    board = atlasbench.tune(write_spec(data, [entry], training=training, tune={"grace": 1}))
    statuses = [run.data.tags["atlasbench.status"] for run in trials_of(home, board["run_id"][0])]
    assert statuses == ["complete", "stopped"]
    # The first trial trained on its three inner folds, and the second was stopped on its first.
    assert [len(stored_keys(home.store, stage)) for stage in ("train", "checkpoint")] == [3, 1]
    until(lambda: ray.available_resources().get("CPU") == ray.cluster_resources()["CPU"], 20)
    until(holds_nothing, 20)


@pytest.mark.slow
def test_on_ray_searches_run_side_by_side_where_there_is_room(shared_ray, home, data, monkeypatch):
    """Each waits for the other to begin, and then finds the winner of its own space."""
    both, begin = threading.Barrier(2, timeout=100), Journal.begin

    def begin_together(journal, drawn):
        if not journal.drawn:
            both.wait()
        begin(journal, drawn)

    monkeypatch.setattr(Journal, "begin", begin_together)
    monkeypatch.setattr("atlasbench.tuning.search.trials_at_once", lambda *_: (1, 0.5))
    searches = {"majority-vote": {"atlases.count": [1, 3]}, "lwv": {"params.power": [1, 2, 3]}}
    entries = [{"name": name, "search": search} for name, search in searches.items()]
    board = atlasbench.tune(write_spec(data, entries)).set_index("method")
    assert board["trials"].to_dict() == {"majority-vote": 2, "lwv": 3}


@pytest.mark.parametrize(
    ("capacity", "expected"),
    [
        (Capacity((Node(2, 0, 2**33),)), (1, 1)),
        (Capacity((Node(32, 0, 2**37),) * 16), (40, 40 / 256)),
        (Capacity((Node(0),), autoscaler=2), (40, 0)),
    ],
)
def test_trials_at_once_follow_the_cluster(data, home, capacity, expected):
    entry = {"name": "lwv", "search": {"params.power": {"min": 1, "max": 3.0}}}
    spec = write_spec(data, [entry], tune={"algorithm": "random", "trials": 40})
    plan = make_plan(load_spec(spec), home)
    run = FoldRun(plan, plan.methods[0], plan.folds[0])
    assert trials_at_once(run, search_spaces(plan)["lwv"], capacity) == expected


@pytest.mark.parametrize(("validated", "folds"), [(1, 5), (2, 3), (5, 1)])
def test_a_search_is_judged_on_five_subjects_and_learns_from_as_many_as_its_winner(
    validated, folds
):
    subjects = {f"{person}{scan}": person for person in "abcdefghijkl" for scan in "12"}
    cases = (*subjects,)
    validation, train = cases[: 2 * validated], cases[2 * validated : -2]
    inner = inner_folds(Fold(0, train, validation, cases[-2:], train), subjects)
    judged = [subjects[case] for fold in inner for case in fold.test]
    assert (len(inner), len({*judged})) == (folds, folds * validated)
    for fold in inner:
        assert len(fold.train) == len(train) and {*fold.train, *fold.test} == {*cases[:-2]}
        assert not {subjects[c] for c in fold.atlases} & {subjects[c] for c in fold.test}


def test_a_search_says_how_often_its_winner_leads():
    def certainty(*scores):
        trials = [Trial({}, "complete", sum(own) / len(own), [], "", own) for own in scores]
        return Search(0, {}, trials).certainty

    assert certainty([0.8, 0.7], [0.7, 0.6]) == 1
    # It loses only if the second subject is drawn twice.
    assert certainty([0.9, 0.5], [0.6, 0.6]) == pytest.approx(0.75, abs=0.03)
    assert certainty([0.9], [0.6]) == certainty([0.7, 0.6], [0.7, 0.6]) == 0
