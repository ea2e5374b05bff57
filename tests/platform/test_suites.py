"""Specs that list several datasets, and their reference results."""

import gzip
import json
import shutil

import pytest
import yaml

import atlasbench
from atlasbench import InputError, InputWarning
from atlasbench.benchmark.planning import read_specs
from atlasbench.io.home import Home
from atlasbench.plugins.finding import all_names
from atlasbench.reporting.mlflow_pages import refresh_overall
from atlasbench.spec.loading import load_specs
from atlasbench.tracking.client import connect
from atlasbench.tracking.overview import RANK_OF, runs_tagged
from builders import write_heads

PAIR = {"name": "ensemble", "params": {"members": ["majority-vote", "lwv"]}}


@pytest.fixture
def suite(tmp_path):
    for name, tested in (("north", 2), ("south", 3)):
        write_heads(tmp_path / name, ["train"] * 3 + ["validation"] + ["test"] * tested)

    def write(north=(), south=(), **shared):
        entries = [
            {"name": name, "path": f"{name}/manifest.csv", **dict(own)}
            for name, own in (("north", north), ("south", south))
        ]
        spec = {"atlases": {"count": 2}, "methods": ["majority-vote", "lwv"], "datasets": entries}
        (tmp_path / "suite.yaml").write_text(yaml.safe_dump(spec | shared))
        return tmp_path / "suite.yaml"

    return write


def test_each_dataset_has_its_own_changes_and_the_command_line_wins(suite, tmp_path):
    own = {
        "training": {"minutes": 1},
        "ignore": [4],
        "methods": [{"name": "lwv", "skip": "x"}, "map"],
    }
    spec = suite(south=own, training={"steps": 5, "cpus": 1}, dataset={"drop_specks": True})
    north, south = load_specs(spec, overrides={"datasets.north.seed": 3, "atlases.count": 1})
    assert (north.training.steps, south.training.steps, south.training.cpus) == (5, None, 1)
    assert (north.seed, south.seed, north.atlases.count, south.atlases.count) == (3, 0, 1, 1)
    assert south.dataset.drop_specks and (north.dataset.ignore, south.dataset.ignore) == ([], [4])
    assert [(e.name, e.skip) for e in south.methods[1:]] == [("lwv", "x"), ("map", None)]
    (moved,) = load_specs(spec, tmp_path / "far", ["map"], datasets=["south"])
    assert moved.dataset.path == tmp_path / "far/south/manifest.csv" and len(moved.methods) == 1


@pytest.mark.parametrize(
    ("changes", "choices", "cause"),
    [
        ({"south": {"name": "north"}}, {}, "2 datasets are called 'north'"),
        ({"south": {"storage": "s"}}, {}, "all datasets share 'storage'"),
        ({"south": {"splitt": {}}}, {}, "dataset 'south'.*splitt"),
        ({"south": {"atlases": {"count": 9}}}, {}, "dataset 'south': method"),
        ({"datasets": "north"}, {}, "must be a list"),
        ({}, {"dataset": "suoth"}, "Did you mean 'south'"),
        ({}, {"overrides": {"datasets.east.seed": 1}}, "one of north, south"),
    ],
)
def test_a_slip_in_any_dataset_is_refused_before_any_work(
    suite, performed, changes, choices, cause
):
    with pytest.raises(InputError, match=cause):
        atlasbench.run(suite(**changes), **choices)
    assert not performed


def test_one_job_gives_each_dataset_the_board_of_its_own_run(suite, performed, home, command):
    skipped = {"methods": [{"name": "map", "skip": "it is too slow", "atlases": {"count": 9}}]}
    spec = suite(south=skipped, methods=["majority-vote", "lwv", "map", PAIR])
    assert atlasbench.dry_run(spec)["dataset"].unique().tolist() == ["north", "south"]
    board = atlasbench.run(spec)
    assert board["reason"].tolist() == [""] * 7 + ["it is too slow"]
    alone = atlasbench.run(spec, dataset="south", home=home.root.with_name("other"))
    columns = ["board", "method", "cases", "dice"]
    assert board[columns][4:].reset_index(drop=True).equals(alone[columns])

    overall = atlasbench.leaderboard(overall=True).set_index("method")
    assert (
        overall["dice/south"].dropna().to_dict() == alone[:3].set_index("method")["dice"].to_dict()
    )
    assert overall["rank"].to_dict() == board.set_index("method")["consensus_rank"].to_dict()
    chosen = "--methods", "lwv", "--methods", "map", "--dataset", "north", "--format", "json"
    for name in ("leaderboard", "results"):
        rows = json.loads(command(name, *chosen)[1])
        assert {(r["dataset"], r["method"]) for r in rows} == {("north", "lwv"), ("north", "map")}
    assert len(json.loads(command("compare", *chosen)[1])) == 1
    assert "Did you mean 'lwv'" in command("report", "--methods", "lvw")[2]

    for deleted in ([], board["run_id"][board["method"] == "lwv"]):
        for run_id in deleted:
            connect(home).delete_run(run_id)
        refresh_overall(home)
        held = runs_tagged(connect(home), RANK_OF)
        expected = atlasbench.leaderboard(overall=True)
        assert {run.info.run_name: run.data.metrics["elo"] for run in held.values()} == {
            f"{row.rank}. {row.method}": row.elo for row in expected.itertuples()
        }


@pytest.mark.slow
def test_on_ray_one_dataset_is_searched_beside_another(shared_ray, home, suite):
    searched = {"methods": [{"name": "lwv", "search": {"atlases.count": [1, 2]}}]}
    spec = suite(south=searched, methods=["majority-vote", "lwv", PAIR])
    board = atlasbench.tune(spec).set_index(["dataset", "method"])
    assert board["trials"].dropna().to_dict() == {("south", "lwv"): 2}
    assert (
        board["status"].tolist() == ["complete"] * 6
        and ("south", "ensemble (tuned)") in board.index
    )


def test_all_is_every_method_that_needs_nothing_more(suite, install_plugin):
    install_plugin("broken", "raise ImportError('no such library')")
    spec = suite(methods=[{"name": "lwv", "atlases": {"count": 1}}])
    with pytest.warns(InputWarning, match="'broken' is left out"):
        (own,), _ = read_specs(spec, None, ["all"], None, ["north"], Home.find())
    others = {"broken", "command", "ensemble", "nnunet", "precomputed"}
    assert sorted(entry.name for entry in own.methods) == sorted({*all_names()} - others)
    assert own.methods[0].atlases == {"count": 1}


def test_a_method_that_all_stands_for_can_be_chosen_and_changed(suite):
    own = {"methods": [{"name": "lwv", "skip": "x"}, {"name": "map", "label": "only-here"}]}
    spec = suite(south=own, methods=[{"name": "all", "atlases": {"count": 1}}, PAIR])
    for each in load_specs(spec, methods=["ensemble"]):
        assert {e.name: e.atlases.get("count") for e in each.methods} == {
            "ensemble": None,
            "majority-vote": 1,
            "lwv": 1,
        }
    changed = load_specs(spec, overrides={"methods.jlf.atlases.retry": False})[0].methods[-1]
    assert (changed.name, changed.atlases) == ("jlf", {"count": 1, "retry": False})
    assert [each.dataset.name for each in load_specs(spec, methods=["only-here"])] == ["south"]


def test_a_new_method_stands_among_reference_results(suite, performed, tmp_path, home, command):
    theirs = home.root.with_name("theirs")
    theirs.mkdir()
    shutil.copy(home.database, theirs)
    atlasbench.run(suite(), home=theirs)
    file = atlasbench.export_scores(tmp_path / "reference.json.gz", home=theirs)
    content = json.loads(gzip.decompress(file.read_bytes()))
    for run in (run for run in content["runs"] if run["label"] == "lwv"):
        run["tags"]["code"] += "0"
    file.write_bytes(gzip.compress(json.dumps(content).encode()))
    spec = suite(reference=file.name)

    performed.clear()
    for _ in range(2):
        code, out, _ = command("run", spec, "--methods", "map", "--dataset", "south")
    assert {job.setup.method.name for job in performed if job.stage == "predict"} == {"map"}
    assert code == 0 and "lwv @ reference: the method's code has changed" in out
    outdated = atlasbench.leaderboard().set_index("method")["outdated"].to_dict()
    assert outdated == {"map": False, "majority-vote @ reference": False, "lwv @ reference": True}
    assert atlasbench.compare(methods=["map", "lwv"])["subjects"].tolist() == [3]
    with pytest.warns(InputWarning, match="reference results of north are not shown"):
        atlasbench.run(spec, methods=["map"], dataset="north", overrides={"dataset.ignore": [4]})


def test_the_shipped_suite_says_how_to_get_its_data(command):
    code, _, err = command("run", "standard", "--dataset", "mouse-fvb")
    assert code == 2 and "atlasbench data fetch mouse-fvb" in err
