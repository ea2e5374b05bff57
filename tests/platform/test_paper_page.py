"""Follows docs/paper.md, with short trainings and one repeat."""

import re
import shlex
from pathlib import Path

import pytest

from atlasbench.data.phantom import make_head
from atlasbench.imaging.formats import write_volume

PAGE = (Path(__file__).parents[2] / "docs" / "paper.md").read_text("utf-8")
SHORTER = {"steps: 1500": "steps: 3", "repeats: 3": "repeats: 1"}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::atlasbench.InputWarning")
def test_its_commands_give_its_tables(tmp_path, monkeypatch, performed, quick_teacher, command):
    monkeypatch.chdir(tmp_path)
    for name, heads in (("my-scans", range(5)), ("their-scans", range(5, 9))):
        for index in heads:
            for kind, volume in zip(("images", "labels"), make_head(16, 0, index), strict=True):
                write_volume(volume, tmp_path / name / kind / f"s{index}.nii.gz")
    write_volume(make_head(16, 0, 9)[0], tmp_path / "more-scans" / "new.nii.gz")
    for name, text in re.findall(r"(?ms)^`(\w+\.\w+)`.*?```\w+\n(.*?)```", PAGE):
        for long, short in SHORTER.items():
            text = text.replace(long, short)
        Path(name).write_text(text)
    for line in "".join(re.findall(r"(?s)```sh\n(.*?)```", PAGE)).splitlines():
        call, _, file = line.partition(" > ")
        code, printed, told = command(*shlex.split(call)[1:])
        assert code == 0, told
        Path(file or "printed").write_text(printed)
    expected = {
        "main.tex": ["my-net", "Calibration error", "ensemble: averages"],
        "other-site.tex": [r"my-scans $\rightarrow$ theirs", "Loses", "my-net"],
        "tests.csv": ["my-scans → theirs"],
        "few-labels.tex": ["also learnt from 1 scan ", "started from an exported my-net"],
        "supplement.html": ["What each method loses"],
    }
    for file, phrases in expected.items():
        assert [phrase for phrase in phrases if phrase not in Path(file).read_text()] == []
