"""Boards by other metrics, and by subgroup."""

import json

import pytest
from scipy import stats

import atlasbench
from atlasbench_dashboards.metrics import METRICS
from builders import write_heads, write_spec

SITES = ["<b>North"] * 5 + ["South"] * 5
METHODS = [{"name": "majority-vote", "label": str(n), "atlases": {"count": n}} for n in (1, 3)]


def add_columns(manifest, **columns):
    header, *rows = (",".join(line.split(",")[:4]) for line in manifest.read_text().splitlines())
    cells = zip(rows, *([own[0]] * 4 + own for own in columns.values()), strict=True)
    manifest.write_text("\n".join(map(",".join, [(header, *columns), *cells])))


@pytest.fixture
def manifest(tmp_path, performed):
    manifest = write_heads(tmp_path, ["train"] * 3 + ["validation"] + ["test"] * 10)
    atlasbench.run(write_spec(tmp_path, METHODS))
    return manifest


def test_any_metric_ranks_and_is_what_is_tested(manifest, command):
    columns = ["hd95_mm", "recall", "volume_difference"]
    cases = atlasbench.results().groupby(["method", "case"])[columns].mean()
    for metric, merit in zip(columns, (lambda x: -x, lambda x: x, lambda x: -abs(x)), strict=True):
        board, means = (
            atlasbench.leaderboard(rank_by=metric),
            cases[metric].groupby("method").mean(),
        )
        assert board["method"].tolist() == [*merit(means).sort_values(ascending=False).index]
        assert board[metric].tolist() == pytest.approx(means[board["method"]].tolist())
    theirs = stats.wilcoxon(cases["recall"]["1"], cases["recall"]["3"]).pvalue
    assert atlasbench.leaderboard(rank_by="recall")["p_vs_best"][1] == pytest.approx(theirs)
    quickest = json.loads(command("leaderboard", "--rank-by", "seconds", "--format", "json")[1])
    assert quickest[0]["seconds"] < quickest[1]["seconds"] and quickest[1]["p_vs_best"] is None
    for metric in METRICS:
        for form in ("table", "latex"):
            assert command("leaderboard", "--rank-by", metric, "--format", form)[0] == 0
    code, _, err = command("leaderboard", "--rank-by", "jaccard")
    assert (code, "Choose from: dice" in err) == (2, True)


def test_columns_that_are_added_later_group_every_run(manifest, performed, home, command, tmp_path):
    assert "run the spec again" in command("leaderboard", "--by", "site")[2]
    people = [f"Person {letter}" for letter in "ABCDEFGHIJ"]
    add_columns(manifest, Site=SITES, cohort=["none"] * 9 + ["rare"], who=people)
    performed.clear()
    atlasbench.run(tmp_path / "spec.yaml", methods=["1"])
    assert performed == []

    board = atlasbench.leaderboard(by="Site").set_index(["group", "method"])
    cases = atlasbench.results().groupby(["method", "case"])["dice"].mean()
    for (site, method), row in board.iterrows():
        own = cases[method][[each == site for each in SITES]]
        assert (row["dice"], row["subjects"]) == (pytest.approx(own.mean()), 5)
        assert own.min() < row["dice_low"] < row["dice"] < row["dice_high"] < own.max()
    assert len(board) == 4 and board["tied_with_best"].isna().all()
    out = command("leaderboard", "--by", "site")[1]
    assert "site: South; 5 test cases" in out and "need at least 6" in out and "tied" not in out

    whole, shared = (atlasbench.report(tmp_path / "r.html", images=i).read_text() for i in (1, 0))
    assert "&lt;b&gt;North (5)" in whole and "&lt;b&gt;North (5)" in shared
    assert "rare (1)" in whole and "rare" not in shared and "cohort" not in shared
    stored = b"".join(path.read_bytes() for path in home.root.rglob("*") if path.is_file())
    assert b"South" in stored and b"Person" not in stored


@pytest.mark.parametrize("subjects", ["as-given", "consecutive-pairs"])
def test_two_scans_of_a_subject_are_compared_but_not_two_sides(tmp_path, performed, subjects):
    manifest = write_heads(tmp_path, ["train"] * 3 + ["test"] * 2)
    if subjects == "as-given":
        lines = zip(manifest.read_text().splitlines(), ["subject", *"abcdd"], strict=True)
        manifest.write_text("\n".join(map(",".join, lines)))
    dataset = {"path": "manifest.csv", "subjects": subjects}
    board = atlasbench.run(write_spec(tmp_path, METHODS[:1], dataset=dataset))
    first, second = atlasbench.results().groupby("case")["truth_mm3"].sum()
    page = atlasbench.report(tmp_path / "r.html").read_text()
    assert board["subjects"][0] == 1
    is_shown = f">{abs(first - second) / (first + second) * 2:.2%}<" in page
    assert is_shown == ("Scan and rescan" in page) == (subjects == "as-given")
