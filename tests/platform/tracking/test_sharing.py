import json
import shutil

import pandas as pd
import pytest

import atlasbench
from atlasbench.io.home import Home
from builders import write_heads, write_spec

PARTS = ["train"] * 3 + ["validation", "test", "test"]


@pytest.fixture
def theirs(tmp_path, performed, home):
    """Another group's home, where the same scans have another name, and its file of scores."""
    other = Home(shutil.copytree(home.root, tmp_path / "their-home"))
    write_heads(tmp_path / "their-data", PARTS)
    spec = write_spec(tmp_path / "their-data", ["majority-vote"], name="their heads", repeats=2)
    atlasbench.run(spec, home=other.root, overrides={"atlases.count": 2})
    write_heads(tmp_path / "data", PARTS)
    return other.root, atlasbench.export_scores(tmp_path / "lab.json", home=other.root)


def test_imported_scores_join_the_board_of_the_same_data_only(theirs, tmp_path, command):
    other, file = theirs
    assert str(tmp_path) not in file.read_text()
    assert atlasbench.import_scores(file)["status"].tolist() == ["imported"]
    spec = write_spec(tmp_path / "data", ["majority-vote"])
    board = atlasbench.run(spec).set_index("method")
    assert board["imported"].to_dict() == {"majority-vote": "", "majority-vote @ lab": "lab"}
    columns = [
        "board",
        "dice",
        "hd95_mm",
        "recall",
        "dice_low",
        "dice_repeat_sd",
        "seconds",
        "runs",
    ]
    expected = atlasbench.leaderboard(home=other)[columns].iloc[0]
    pd.testing.assert_series_equal(
        board.loc["majority-vote @ lab", columns], expected, check_names=False
    )
    assert "imported before" in command("scores", "import", file)[1]
    assert "imported from lab" in command("leaderboard")[1]
    assert "(imported)" in atlasbench.report(tmp_path / "r.html").read_text()
    assert atlasbench.results(predictions=tmp_path / "maps")["method"].nunique() == 2
    assert "has no model" in command("export", "majority-vote @ lab", "-o", tmp_path / "x")[2]

    atlasbench.run(spec, overrides={"split": {"folds": 3, "run": [0]}})
    command("scores", "export", "-o", tmp_path / "ours.json.gz")
    with pytest.warns(atlasbench.InputWarning, match="do not match yours"):
        atlasbench.import_scores(tmp_path / "ours.json.gz", home=other)
    assert sorted(atlasbench.leaderboard(home=other)["board"].value_counts()) == [1, 2]
    assert set(atlasbench.import_scores(tmp_path / "ours.json.gz")["status"]) == {"made here"}


@pytest.mark.filterwarnings("error::atlasbench.InputWarning")
def test_a_home_without_runs_takes_any_board_without_a_warning(theirs):
    assert atlasbench.import_scores(theirs[1])["status"].tolist() == ["imported"]


def test_a_damaged_or_altered_file_adds_nothing(theirs, tmp_path):
    atlasbench.run(write_spec(tmp_path / "data", ["majority-vote"]))
    file = theirs[1]
    text, (run,) = file.read_text(), json.loads(file.read_text())["runs"]

    def altered(**columns):
        return json.dumps({"format": 1, "runs": [run | {"scores": run["scores"] | columns}]})

    for content, message in (
        (text[:200], "is damaged"),
        ("[]", "is damaged"),
        ('{"format": 3}', "newer atlasbench"),
        (altered(dice=[2] * len(run["scores"]["dice"])), "less than or equal to 1"),
        (altered(dice=[1]), "differ in length"),
        (altered(**{name: own[1:] for name, own in run["scores"].items()}), "not that board's"),
    ):
        file.write_text(content)
        with pytest.raises(atlasbench.InputError, match=message):
            atlasbench.import_scores(file)
    assert len(atlasbench.leaderboard()) == 1
