"""The key split.labelled."""

import json

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import atlasbench
from atlasbench.data.splits import make_folds, with_fewer_subjects
from atlasbench.spec.keys import SplitSpec
from atlasbench.stages.atlases.register import Register
from atlasbench.tracking.client import connect
from atlasbench.tracking.run_files import RunFiles
from atlasbench.tracking.ui import ranked_links, report_links
from builders import TINY_NETWORK, write_heads, write_spec

PARTS = ["train"] * 4 + ["validation", "test", "test"]
METHODS = ["majority-vote", {"name": "ag-unet", "params": TINY_NETWORK}]


@given(st.integers(8, 30), st.sampled_from([None, 2]), st.integers(0, 3))
def test_sets_are_nested_whole_subjects_and_count_every_part(people, aside, draw):
    subjects = {f"{s}-{scan}": f"s{s}" for s in range(people) for scan in range(1 + s % 2)}
    (whole,) = make_folds(subjects, {}, SplitSpec(test=0.25, validation=0.2, atlases=aside))
    before = set()
    for count in range(1, people - len({subjects[case] for case in whole.test}) + 1):
        fold = with_fewer_subjects(whole, subjects, count, draw)
        cases = {*fold.train, *fold.validation, *fold.atlases}
        kept = {subjects[case] for case in cases}
        assert len(kept) == count and before < cases and fold.atlases
        assert cases == {case for case in subjects if subjects[case] in kept}
        assert fold.test == whole.test and {*fold.validation} <= {*whole.validation}
        before = cases
    assert fold == whole


@pytest.mark.draws
@pytest.mark.slow
def test_each_number_is_ranked_by_itself_on_one_board(tmp_path, performed, home, command):
    write_heads(tmp_path, PARTS)
    spec = write_spec(tmp_path, METHODS, training={"steps": 2}, split={"labelled": [1, 3]})
    planned = atlasbench.dry_run(spec)["to_do"].iloc[-1]
    few = atlasbench.run(spec)
    assert len(performed) == planned
    assert few[["labelled", "status"]].values.tolist() == [
        *([1, "complete"], [1, "skipped"]),
        *([3, "complete"], [3, "complete"]),
    ]
    assert few["rank"].dropna().tolist() == [1, 1, 2] and {*few["runs"].dropna()} <= {0, 1}
    (train,) = (job for job in performed if job.stage == "train")
    seen = {example.case.id for example in (*train.training, *train.validation)}
    seen |= {job.atlas_id for job in performed if isinstance(job, Register)}
    client = connect(home)
    (split,) = json.loads(
        RunFiles(client.tracking_uri, client.get_run(few["run_id"][3])).read("splits.json")
    )
    assert len(seen) == 3 and seen == {*split["train"], *split["validation"]}

    board = atlasbench.run(spec, overrides={"split.labelled": None})
    assert board["board"].nunique() == 1 and board["labelled"].isna().sum() == 2
    assert {*few["run_id"]} < {*board["run_id"]}
    performed.clear()
    again = atlasbench.run(spec, overrides={"split.labelled": "3, all"})
    assert (performed, again["run_id"].tolist()) == ([], board["run_id"].tolist())

    rows = atlasbench.results(predictions=tmp_path / "maps")
    means = rows.groupby(["labelled", "method", "case"], dropna=False)["dice"].mean()
    assert means[3, "ag-unet"].mean() == pytest.approx(
        board.query("labelled == 3 and method == 'ag-unet'")["dice"].item()
    )
    assert len([*tmp_path.glob("maps/majority-vote/**/005.nii.gz")]) == 3
    assert atlasbench.compare()["labelled"].tolist() == [3, pd.NA]
    out = command("leaderboard")[1]
    assert "; 1 labelled subject\n" in out and "needs more labelled subjects" in out
    page = atlasbench.report(tmp_path / "r.html").read_text()
    assert "heads, 3 labelled" in page and "<button>5 labelled</button>" in page
    assert len([*home.artifacts.rglob("learning-curves.svg")]) == 1
    links, (reported,) = (find(home, "http://127.0.0.1") for find in (ranked_links, report_links))
    assert len(links) == 3 and reported == [*links][-1]
    experiment = client.get_experiment(client.get_run(few["run_id"][0]).info.experiment_id)
    views = (view for name, view in experiment.tags.items() if "sharedViewState" in name)
    found = (
        client.search_runs([experiment.experiment_id], json.loads(view)["searchFilter"])
        for view in views
    )
    assert sorted(map(len, found)) == [1, 2, 2]

    file = atlasbench.export_scores(tmp_path / "ours.json")
    atlasbench.import_scores(file, home=tmp_path / "theirs")
    theirs, ours = atlasbench.leaderboard(home=tmp_path / "theirs"), board.dropna(subset="rank")
    assert theirs["labelled"].tolist() == ours["labelled"].tolist()
    assert theirs["dice"].tolist() == pytest.approx(ours["dice"].tolist())


def test_a_run_of_few_subjects_is_exported_with_those_alone(tmp_path, performed):
    write_heads(tmp_path, PARTS)
    atlasbench.run(write_spec(tmp_path, METHODS[:1], split={"labelled": [1, 2]}, repeats=3))
    assert len({job.atlas_id for job in performed if isinstance(job, Register)}) > 2
    atlasbench.prune_cache(everything=True)
    with pytest.warns(atlasbench.InputWarning, match="holds 2 scans"):
        atlasbench.export("majority-vote", tmp_path / "vote.atlasbench")


@pytest.mark.parametrize(
    ("counts", "cause"),
    [([2, 6], "asks for 6 subjects, and fold 0 has 5"), ([0], "labelled"), (True, "labelled")],
)
def test_numbers_that_cannot_be_are_refused(tmp_path, performed, command, counts, cause):
    write_heads(tmp_path, PARTS)
    code, _, err = command("run", write_spec(tmp_path, METHODS[:1], split={"labelled": counts}))
    assert (code, cause in err, performed) == (2, True, [])
