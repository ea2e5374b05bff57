"""The slow test runs the real nnU-Net, with the Python in $ATLASBENCH_NNUNET_PYTHON."""

import os
import signal

import numpy as np
import pytest

import atlasbench
import services
from atlasbench.imaging.formats import read_labels
from atlasbench.plugins.programs.nnunet import NnUNet, NnUNetParams
from atlasbench.tracking.client import connect
from atlasbench_registry import Task
from builders import stored_keys, write_heads, write_spec
from services import until


@pytest.mark.parametrize(
    ("names", "mirrors"),
    [
        (["Anterior", "Posterior"], True),
        (["1"], True),
        (["Left-Hippocampus", "Right-Hippocampus"], False),
        (["ctx-lh-insula"], False),
        (["Limbic_L"], False),
        (["17", "53"], False),
    ],
)
def test_it_does_not_mirror_labels_that_may_have_sides(names, mirrors):
    task = Task(("background", *names), (8, 8, 8), (1, 1, 1))
    assert NnUNet(NnUNetParams(), task).mirrors == mirrors
    assert NnUNet(NnUNetParams(mirror=not mirrors), task).mirrors != mirrors


def test_its_absence_gets_the_install_line(tmp_path, performed, command):
    write_heads(tmp_path, ["train", "train", "test"])
    spec = write_spec(tmp_path, [{"name": "nnunet", "params": {"python": "/bin/false"}}])
    code, _, err = command("run", spec)
    assert (code, "pip install 'atlasbench[nnunet]'" in err, performed) == (2, True, [])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::atlasbench.InputWarning")
@pytest.mark.skipif("ATLASBENCH_NNUNET_PYTHON" not in os.environ, reason="it has no nnU-Net")
def test_it_learns_resumes_and_is_exported(tmp_path, home):
    write_heads(tmp_path, ["train"] * 4 + ["validation", "test", "test"], axes="LIA")
    spec = write_spec(tmp_path, ["nnunet"], training={"steps": 100, "validations": 2})
    with services.atlasbench("run", spec) as run:
        until(lambda: stored_keys(home.store, "checkpoint"), 400)
        os.killpg(run.pid, signal.SIGINT)
        run.communicate(timeout=60)
    code, _, err = services.ended("run", spec)
    assert code == 0, err
    assert not stored_keys(home.store, "checkpoint")
    (row,) = atlasbench.leaderboard().itertuples()
    client = connect(home)
    curve = client.get_metric_history(row.run_id, "fold-0/validation_dice")
    assert [point.step for point in curve] == [50, 100]
    assert "nnU-Net 2." in client.get_run(row.run_id).data.tags["atlasbench.hardware"]
    assert atlasbench.results().query("label == 2")["dice"].min() > 0.7
    atlasbench.results(predictions=tmp_path / "maps")
    file = atlasbench.export("nnunet", tmp_path / "nnunet.atlasbench")
    atlasbench.predict(file, tmp_path / "image5.nii.gz", tmp_path / "out", trust=True)
    maps = (
        read_labels(tmp_path / name) for name in ("out/image5.nii.gz", "maps/nnunet/005.nii.gz")
    )
    assert np.array_equal(*(each.array for each in maps))
