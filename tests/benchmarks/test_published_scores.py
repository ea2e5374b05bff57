"""The tables of docs/results.md follow from the scores in benchmarks/scores."""

import re
from pathlib import Path

import pandas as pd
import pytest

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize(
    "path", sorted(ROOT.glob("benchmarks/scores/*.csv.gz")), ids=lambda p: p.name
)
def test_a_published_board_has_the_means_of_its_scores(path):
    scores = pd.read_csv(path)
    (board,) = scores["board"].unique()
    page = (ROOT / "docs" / "results.md").read_text("utf-8")
    table = page.partition(f"board {board}:")[2].split("\n\n")[1]
    published = dict(re.findall(r"(?m)^\| +\d+ \| (\S+) +\| +\**(0\.\d{4})", table))
    means = scores.groupby(["method", "case"])["dice"].mean().groupby("method").mean()
    assert {name: float(dice) for name, dice in published.items()} == pytest.approx(
        means.to_dict(), abs=6e-5
    )
