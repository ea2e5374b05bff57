"""The tables of docs/results.md follow from the scores in benchmarks/scores."""

import re
from pathlib import Path

import pandas as pd
import pytest

ROOT = Path(__file__).parents[2]


def dice_by(scores, *keys):
    of_cases = scores.groupby([*keys, "case", *{"repeat"} & {*scores}])["dice"].mean()
    return of_cases.groupby([*keys]).mean()


@pytest.mark.parametrize(
    "path", sorted(ROOT.glob("benchmarks/scores/*.csv.gz")), ids=lambda p: p.name
)
def test_a_published_board_has_the_means_of_its_scores(path):
    scores = pd.read_csv(path)
    (board,) = scores["board"].unique()
    page = (ROOT / "docs" / "results.md").read_text("utf-8")
    tables = [part.split("\n\n")[1] for part in page.split(f"board {board}:")[1:]]
    rows = (re.findall(r"(?m)^\| +\d+ \| (\S+) +\| +\**(0\.\d{4})", table) for table in tables)
    published = [{name: float(dice) for name, dice in own} for own in rows]
    assert pytest.approx(dice_by(scores, "method").to_dict(), abs=6e-5) in published
