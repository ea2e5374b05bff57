"""The tables of the docs follow from the scores in benchmarks/."""

import re
from pathlib import Path

import pandas as pd
import pytest

from atlasbench_dashboards.statistics import Scores
from builders import dice_by

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "docs/results.md", *sorted(ROOT.glob("docs/results/*.md"))]
PAGE = "\n".join(path.read_text("utf-8") for path in PAGES)
FILES = sorted(ROOT.glob("benchmarks/scores/*.csv.gz"))
ROBUSTNESS = [path for path in FILES if path.name.startswith("robustness-")]
GAINS = [path for path in FILES if path.name.startswith(("fine-tuning", "unlabelled-"))]


@pytest.mark.parametrize("path", sorted({*FILES} - {*ROBUSTNESS, *GAINS}), ids=lambda p: p.name)
def test_a_published_board_has_the_means_of_its_scores(path):
    scores = pd.read_csv(path)
    (board,) = scores["board"].unique()
    tables = [part.split("\n\n")[1] for part in PAGE.split(f"board {board}:")[1:]]
    rows = (re.findall(r"(?m)^\| +\d+ \| (\S+) +\| +\**(0\.\d{4})", table) for table in tables)
    published = [{name: float(dice) for name, dice in own} for own in rows]
    assert pytest.approx(dice_by(scores, "method").to_dict(), abs=6e-5) in published


@pytest.mark.parametrize("path", ROBUSTNESS, ids=lambda p: p.name)
def test_each_number_of_subjects_and_each_stress_has_its_row(path):
    scores = pd.read_csv(path).fillna({"labelled": 0, "stress": ""})
    dice = dice_by(scores, "stress", "labelled", "method").unstack()
    for (stress, labelled), own in dice[["jlf", "unet", "atlas-net"]].iterrows():
        name = stress or int(labelled) or r"\d+"
        assert re.search(rf"\| {name} " + "".join(rf"\| {each:.4f}[^|]*" for each in own), PAGE)


@pytest.mark.parametrize("path", GAINS, ids=lambda p: p.name)
def test_a_gain_from_a_start_or_unlabelled_scans_follows_from_its_scores(path):
    for labelled, rows in pd.read_csv(path).groupby("labelled"):
        is_start = "fine-tuned" in {*rows["method"]}
        pair = ("fine-tuned", "from-scratch") if is_start else ("with-unlabelled", "labelled-only")
        tables = {name: rows[rows["method"] == name] for name in pair}
        gain = Scores.of(tables, networks=tables).pairs().iloc[0]
        dice = dice_by(rows, "method")
        cells = f"| {labelled} | {dice[pair[1]]:.4f} | {dice[pair[0]]:.4f} | {gain.difference:+.4f}"
        cells += f" ({gain.difference_low:+.4f} to {gain.difference_high:+.4f})"
        assert f"{cells} | {dice['learned-fusion']:.4f} |" in PAGE.replace("−", "-")


def test_a_claim_has_the_difference_and_the_interval_of_its_scores():
    rows = pd.concat(pd.read_csv(path) for path in FILES if path.name.startswith("claim-"))
    figure = r"([+-]0\.\d{4})"
    pattern = rf"`(\S+)` - `(\S+)` \| {figure} \({figure} to {figure}\)"
    claims = re.findall(pattern, PAGE.replace("−", "-"))
    assert {name for claim in claims for name in claim[:2]} == {*rows["method"]}
    for first, second, *published in claims:
        tables = {name: rows[rows["method"] == name] for name in (first, second)}
        pair = Scores.of(tables, networks=tables).pairs().iloc[0]
        expected = [*pair[["difference", "difference_low", "difference_high"]]]
        assert [*map(float, published)] == pytest.approx(expected, abs=6e-5)
