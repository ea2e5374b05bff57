"""The key stress."""

import io
import sys
from typing import get_args

import numpy as np
import pandas as pd
import pytest

import atlasbench
from atlasbench.imaging.degradations import STRENGTHS
from atlasbench.spec.keys import Stress
from atlasbench.stages.degrade import Degrade
from builders import TINY_NETWORK, dice_by, save, write_heads, write_spec

PARTS = ["train"] * 3 + ["validation", "test", "test"]


@pytest.mark.draws
def test_stress_adds_rows_to_the_same_runs_and_trains_nothing(tmp_path, performed, home, command):
    write_heads(tmp_path, PARTS, axes="PIL")
    methods = ["majority-vote", {"name": "unet", "params": TINY_NETWORK}]
    spec = write_spec(tmp_path, methods, training={"steps": 4}, atlases={"count": 2})
    before, clean = atlasbench.run(spec), atlasbench.results()
    assert "see the spec's key stress" in command("results", "--stress")[2]
    performed.clear()
    stressed = {"stress": [*get_args(Stress)]}
    planned = atlasbench.dry_run(spec, overrides=stressed)["to_do"].iloc[-1]
    pd.testing.assert_frame_equal(atlasbench.run(spec, overrides=stressed), before)
    pd.testing.assert_frame_equal(atlasbench.results(), clean)
    assert len(performed) == planned and "train" not in {job.stage for job in performed}
    degraded = [job.file.path.name for job in performed if isinstance(job, Degrade)]
    assert sorted(degraded) == ["image4.nii.gz"] * 6 + ["image5.nii.gz"] * 6

    rows = pd.read_csv(io.StringIO(command("results", "--stress")[1]), dtype={"case": str})
    assert [*rows["stress"].unique()] == [*STRENGTHS] and {*rows["board"]} == {before["board"][0]}
    for _, own in rows.groupby("stress"):
        assert own["truth_mm3"].sum() == pytest.approx(clean["truth_mm3"].sum())
    dice, was = dice_by(rows, "method", "stress")["majority-vote"], dice_by(clean, "method")
    assert dice.nunique() == 6
    (page,) = home.artifacts.rglob("report.html")
    kept = f"{dice['noise']:.4f} ({dice['noise'] / was['majority-vote']:.0%})"
    assert kept in page.read_text() and STRENGTHS["motion"] in page.read_text()


@pytest.mark.filterwarnings("ignore::atlasbench.InputWarning")
def test_a_tool_that_follows_a_turned_scan_keeps_its_dice(tmp_path, performed):
    """A scan is bright where its label is, so the tool that thresholds it is right on any grid."""
    block = np.zeros((40, 30, 50), np.uint8)
    block[4:20, 5:25, 20:46] = 1
    for name, copy in (("a", block[::-1]), ("b", block)):
        affine = np.diag([1.0, -1.5, 1, 1])[[2, 0, 1, 3]]
        save(tmp_path / f"{name}.nii.gz", copy * np.linspace(0.99, 1, 50), affine)
        save(tmp_path / f"{name}_.nii.gz", copy, affine)
    rows = ["id,image,label,split", "a,a.nii.gz,a_.nii.gz,train", "b,b.nii.gz,b_.nii.gz,test"]
    (tmp_path / "manifest.csv").write_text("\n".join(rows))
    code = (
        "import sys, nibabel as n; scan = n.load(sys.argv[1]); "
        "inside = (scan.get_fdata() > 0.5).astype('uint8'); "
        "n.Nifti1Image(inside, scan.affine).to_filename(sys.argv[2])"
    )
    tool = {
        "name": "command",
        "params": {"predict": [sys.executable, "-c", code, "{image}", "{output}"]},
    }
    spec = write_spec(tmp_path, [tool], stress="rotation")
    assert atlasbench.run(spec, overrides={"dataset.subjects": "as-given"})["dice"][0] == 1
    assert 0.98 < atlasbench.results(stress=True)["dice"].item() < 1


def test_a_failure_under_stress_is_told_and_costs_no_rank(tmp_path, performed, monkeypatch):
    write_heads(tmp_path, PARTS)
    spec = write_spec(tmp_path, ["majority-vote"], stress=["noise"], atlases={"count": 1})
    with monkeypatch.context() as patch:
        patch.setattr(Degrade, "compute", lambda *_: 1 / 0)
        with pytest.raises(atlasbench.MethodsFailedError, match="majority-vote under noise"):
            atlasbench.run(spec)
    assert atlasbench.leaderboard()["rank"].tolist() == [1]
    with pytest.warns(atlasbench.InputWarning, match="no rows under noise"):
        assert atlasbench.results(stress=True).empty
    assert ">failed</td>" in atlasbench.report(tmp_path / "r.html").read_text()
    atlasbench.run(spec)
    assert atlasbench.results(stress=True)["case"].nunique() == 2
