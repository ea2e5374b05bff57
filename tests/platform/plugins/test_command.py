import json
import os
import shutil
import signal
import sys

import nibabel
import numpy as np
import psutil
import pytest

import atlasbench
import services
from atlasbench.imaging.formats import read_labels
from atlasbench.plugins.programs.command import Command
from atlasbench.plugins.programs.program import Workplace
from atlasbench.stages.programs.run import call_in
from atlasbench_registry import Task
from builders import save, write_heads, write_spec
from services import is_running, until

# It notes what it is given, and writes the brighter half as 7, on a grid of its own.
THRESHOLD = """
import json, os, sys, nibabel, numpy as np
scan = nibabel.load(sys.argv[1])
seen = {"affine": scan.affine.tolist(), "sum": scan.get_fdata().sum(), "text": sys.argv[4:]}
seen["all"] = [*sys.argv[1:3], *os.environ.values(), os.getcwd(), os.path.realpath(sys.argv[1])]
seen["files"] = [name for _, _, names in os.walk(".") for name in names]
print(json.dumps(seen), file=open(sys.argv[3], "a"))
labels = nibabel.Nifti1Image(7 * np.uint8(scan.get_fdata() > scan.get_fdata().mean()), scan.affine)
nibabel.as_closest_canonical(labels).to_filename(sys.argv[2])
"""
FIRST_ATLAS = {
    "train": ["cp", "-r", "{data}/.", "{model}"],
    "predict": ["cp", "{model}/labelsTr/case0000.nii.gz", "{output}"],
}


@pytest.fixture
def data(tmp_path):
    parts = ["train", "train", "validation", "test", "test"]
    return write_heads(tmp_path / "secret-data", parts, axes="LIA").parent


def tool(**params):
    return [{"name": "command", "label": "tool", "params": params}]


def test_it_gets_the_scan_as_given_and_no_way_to_a_label(data, performed, home, tmp_path):
    (data / "tool.py").write_text(THRESHOLD)
    log, text = tmp_path / "seen", "$(touch x); `a` {other} *"
    predict = [sys.executable, "tool.py", {"image": None}, "{output}", str(log), text]
    spec = write_spec(data, tool(predict=predict, ids={7: 2}), prepare={"spacing": 9}, repeats=2)
    (row,) = atlasbench.run(spec).itertuples()
    assert (row.trained_elsewhere, row.repeats, row.seconds > 0.1) == (True, 1, True)
    assert 10 < row.peak_memory_mb < 150
    seen, scan = json.loads(log.read_text().splitlines()[0]), nibabel.load(data / "image3.nii.gz")
    assert np.allclose(seen["affine"], scan.affine) and seen["text"] == [text]
    assert seen["sum"] == pytest.approx(scan.get_fdata().sum())
    assert not [
        v for v in seen["all"] if "secret-data" in v or str(home.root) in v or "003" in v[-12:]
    ]
    assert sorted(seen["files"]) == ["output.log", "scan0_0000.nii.gz"]
    atlasbench.results(predictions=tmp_path / "maps")
    bright = scan.get_fdata() > scan.get_fdata().mean()
    assert np.array_equal(read_labels(tmp_path / "maps/tool/003.nii.gz").array, 2 * bright)

    atlasbench.run(spec, overrides={"methods.tool.params.ids": {7: 3}})
    assert len(log.read_text().splitlines()) == 2
    (data / "tool.py").write_text(THRESHOLD + "print()")
    atlasbench.run(spec)
    assert len(log.read_text().splitlines()) == 4


@pytest.mark.filterwarnings("ignore:.*needs --trust")
@pytest.mark.parametrize(("gpu", "ids"), [(True, "3"), (False, "")])
def test_a_container_is_told_which_gpu_ray_gave_it(tmp_path, monkeypatch, gpu, ids):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "3")
    script = "echo $0,$CUDA_VISIBLE_DEVICES,${APPTAINERENV_CUDA_VISIBLE_DEVICES-unset} > seen"
    params = Command.params_model()(predict=["sh", "-c", script, "={gpu}", "{image}", "{output}"])
    place = Workplace(tmp_path, 1, gpu)
    call_in(place, Command(params, Task("ab", (8,) * 3, (1,) * 3)).prediction(place, 1))
    assert (tmp_path / "seen").read_text() == f"={ids},{ids},{ids}\n"


def test_it_trains_on_the_fold_alone_and_its_export_needs_consent(
    data, performed, home, command, tmp_path
):
    entry = tool(**FIRST_ATLAS | {"predict": [*FIRST_ATLAS["predict"], "--suffix={image}"]})
    (row,) = atlasbench.run(write_spec(data, entry)).itertuples()
    assert not row.trained_elsewhere
    given = home.artifacts / row.run_id / "artifacts/model/fold-0/state"
    split = json.loads((given / "splits_final.json").read_text())
    assert split == [{"train": ["case0000", "case0001"], "val": ["case0002"]}]
    assert len([*given.glob("*Tr/*")]) == 6
    described = json.loads((given / "dataset.json").read_text())
    assert [*described["labels"].values()] == [*range(len(described["label_ids"]))]
    atlasbench.results(predictions=tmp_path / "maps")
    first = read_labels(data / "label0.nii.gz").array
    assert np.array_equal(read_labels(tmp_path / "maps/tool/003.nii.gz").array, first)

    assert "needs --trust" in command("export", "tool", "-o", tmp_path / "tool.atlasbench")[2]
    use = "predict", tmp_path / "tool.atlasbench", data / "image4.nii.gz", "-o", tmp_path / "out"
    code, _, err = command(*use)
    assert (code, "would run a command" in err, "labelsTr/case0000" in err) == (2, True, True)
    assert not (tmp_path / "out").exists()
    assert command(*use, "--trust")[0] == 0
    assert np.array_equal(read_labels(tmp_path / "out/image4.nii.gz").array, first)


@pytest.mark.parametrize(
    ("params", "code", "message"),
    [
        ({"predict": "cp {image} {output}"}, 2, "write a list"),
        ({"predict": ["cp", "{image}"]}, 2, "needs {image} and {output}"),
        ({"predict": ["cp", "{model}", "{image}", "{output}"]}, 2, "needs train"),
        ({"predict": ["absent", "{image}", "{output}"]}, 2, "neither on the PATH"),
        ({"predict": ["echo", "{work}"], "result": "../a.nii"}, 2, "inside {work}"),
        ({"predict": ["echo", "{work}", "sorry"]}, 1, "wrote no labels/scan0.nii.gz"),
        ({"predict": ["cp", "{image}", "{output}"]}, 1, "not a label map"),
        (
            {
                "predict": ["cp", "other-ids.nii.gz", "{work}/a.nii.gz"],
                "result": "a.nii.gz",
            },
            1,
            "none is scored",
        ),
        ({"predict": ["echo", "{work}"], "train": ["echo", "{model}"]}, 1, "folder empty"),
        (
            FIRST_ATLAS | {"predict": ["cp", "label0.nii.gz", "{work}/labels/scan0.nii.gz"]},
            1,
            "labels are 1 to 7",
        ),
    ],
)
def test_what_goes_wrong_is_named(data, performed, command, params, code, message):
    labels = read_labels(data / "label3.nii.gz")
    save(data / "other-ids.nii.gz", 99 * np.uint8(labels.array > 0), labels.affine)
    found, out, err = command("run", write_spec(data, tool(**params)))
    assert (found, message in out + err) == (code, True), out + err


@pytest.mark.slow
@pytest.mark.parametrize("stage", ["predict", "train"])
@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_stopping_the_run_ends_the_program(data, home, tmp_path, stage, ending):
    sleep = ["sh", "-c", f"echo $$ >> {tmp_path}/ids; exec sleep 600", "{work}"]
    spec = write_spec(data, tool(**{"predict": ["echo", "{work}"]} | {stage: sleep}))
    with services.atlasbench("run", spec) as run:
        ids = until(lambda: (tmp_path / "ids").exists() and (tmp_path / "ids").read_text().split())
        programs = [psutil.Process(int(each)) for each in ids]
        os.kill(run.pid, ending)
        until(lambda: not any(map(is_running, programs)), 60)


@pytest.mark.slow
def test_a_submitted_command_needs_no_file_of_the_dataset(cluster, data, home):
    entry = tool(**FIRST_ATLAS | {"predict": [*FIRST_ATLAS["predict"], "--suffix={image}"]})
    address, variables = ("--address", cluster.url), cluster.variables
    code, job, err = services.ended(
        "submit", write_spec(data, entry), *address, variables=variables
    )
    assert code == 0, err
    shutil.rmtree(data)
    code, log, _ = services.ended(
        "jobs", "logs", job.strip(), *address, "--follow", variables=variables
    )
    assert code == 0, log
    assert atlasbench.leaderboard()["dice"][0] > 0.2


def test_its_labels_are_merged_as_the_true_ones_are(data, performed):
    def run(merge):
        dataset = {"path": "manifest.csv", "merge": merge, "labels": [*merge]}
        predict = ["sh", "-c", 'cp "$0" "$2"', str(data / "label3.nii.gz"), "{image}", "{output}"]
        atlasbench.run(write_spec(data, tool(predict=predict), dataset=dataset))

    run({2: [3]})
    assert atlasbench.results().set_index("case")["dice"]["003"] == 1
    with pytest.raises(atlasbench.InputError, match="2 is an id both before and after"):
        run({2: [3], 4: [2]})
