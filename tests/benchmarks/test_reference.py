"""The shipped scores of the suite `standard`, and the tables that the docs make of them."""

import re
from pathlib import Path

import pytest

import atlasbench
from atlasbench.spec.loading import load_specs
from atlasbench.tracking.sharing.score_files import read_scores
from atlasbench_dashboards.overall_sheet import render_overall
from builders import dice_by

ROOT = Path(__file__).parents[2]
SPECS = [spec for spec in load_specs("standard") if spec.reference]


def table_in(text, start=r"Rank \| Method +\| +Elo "):
    """The rows of the table whose header has that start, each by its columns' titles."""
    found = re.search(rf"(?m)^\| {start}.*\n(\|.*\n)+", text)
    if not found:
        return []
    lines = found[0].splitlines()
    header, _, *rows = ([cell.strip(" *") for cell in line.split("|")[1:-1]] for line in lines)
    return [dict(zip(header, row, strict=True)) for row in rows]


RESULTS = (ROOT / "docs/results.md").read_text("utf-8")
PUBLISHED, UNRANKED = table_in(RESULTS), table_in(RESULTS, "Method ")


@pytest.mark.parametrize("spec", SPECS, ids=lambda spec: spec.dataset.name)
def test_a_dataset_has_thirty_methods_at_the_suites_budget_as_the_docs_show_them(spec):
    runs = read_scores(spec.reference)
    assert len(runs) >= 30 and len({run.board for run in runs}) == 1
    assert {run.tags["budget"] for run in runs} == {"", f"{spec.training.steps} steps"}
    means = {run.label: dice_by(run.scores.table(), "fold").item() for run in runs}
    shown = {row["Method"]: row[spec.dataset.name] for row in PUBLISHED + UNRANKED}
    assert {name: dice for name, dice in shown.items() if dice != "-"} == {
        name: f"{dice:.4f}" for name, dice in means.items()
    }


def test_the_readme_shows_the_first_rows():
    top = table_in((ROOT / "README.md").read_text("utf-8"))
    assert top and all(a.items() <= b.items() for a, b in zip(top, PUBLISHED, strict=False))


@pytest.mark.slow
def test_the_published_ranks_follow_from_the_files():
    for spec in SPECS:
        atlasbench.import_scores(spec.reference, source="reference")
    text = render_overall(atlasbench.leaderboard(overall=True), "markdown")
    assert table_in(text.replace(" @ reference", "")) == PUBLISHED


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::atlasbench.InputWarning")
def test_one_method_runs_alone_and_stands_among_the_others(real_data, performed):
    board = atlasbench.run("standard", data=real_data, methods=["map"], dataset="mouse-fvb")
    assert {job.setup.method.name for job in performed if job.stage == "predict"} == {"map"}
    dice = board.dropna(subset="rank").set_index("method")["dice"]
    assert len(dice) > 30 and dice["map"] == pytest.approx(dice["map @ reference"], abs=1e-3)
