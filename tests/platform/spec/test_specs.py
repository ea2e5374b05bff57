import numpy as np
import pytest

import atlasbench
from atlasbench.benchmark.planning import with_all_methods
from atlasbench.cluster.schedule.executor import Executor
from atlasbench.data.loading import load_dataset
from atlasbench.io.home import Home
from atlasbench.model.configured import configure_methods
from atlasbench.spec.loading import load_spec, load_specs, shipped_specs
from builders import save, write_heads, write_spec


@pytest.fixture
def spec(tmp_path, monkeypatch):
    monkeypatch.setattr(Executor, "connect", lambda _: pytest.fail("Ray was started"))
    write_heads(tmp_path, ["train", "train", "train", "test"])
    return write_spec(tmp_path, ["majority-vote"])


def refusal(command, *arguments):
    code, out, err = command("run", *arguments)
    assert (code, out, err.count("\n")) == (2, "", 1)
    return err


@pytest.mark.parametrize("name", shipped_specs())
def test_every_shipped_spec_is_valid(name):
    site = {"test_on.0.path": "theirs"} if name == "miccai2012-to-mindboggle" else {}
    specs = load_specs(name, overrides=site)
    assert all(configure_methods(with_all_methods(spec)) for spec in specs)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--methods", "unett"], "unknown method 'unett'. Did you mean 'unet'?"),
        (["--set", "atlases.cuont=3"], "unknown key 'atlases.cuont'. Did you mean 'count'?"),
        (["--set", "atlases.count=0"], "'atlases.count' is 0"),
        (["--set", "atlases.count=9"], "can have only 2 atlases"),
        (["--set", "atlases.registration=syn"], "'ants-syn'"),
        (["--set", "training={steps: 1, minutes: 1}"], "steps or minutes"),
        (["--set", "split.run=[1]"], "folds are 0 to 0"),
        (["--set", "split.folds=5"], "lower split.folds"),
        (["--set", "dataset.labels=[999]"], "holds a label to score"),
        (["--set", "count"], "is not KEY=VALUE"),
        (["--set", "methods.unet.params.channels=8"], "LABEL is one of majority-vote"),
        (["--methods", "unet", "--set", "methods.unet.params.chanels=8"], "mean 'channels'?"),
        (["--set", "methods=[unet, unet]"], "its own 'label'"),
        (["--data", "nowhere"], "nowhere does not exist"),
    ],
)
def test_bad_input_exits_2_with_one_message(command, spec, arguments, message):
    assert message in refusal(command, spec, *arguments)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is not a spec"),
        ("dataset: x\nmethods: [unet", "line 2"),
        ("dataset: x\nmethod: [unet]", "Did you mean 'methods'?"),
        (
            "dataset: x\nmethods: [unet]\nmethods: [unet]",
            "line 3: the key 'methods' is given twice",
        ),
    ],
)
def test_a_bad_spec_file_is_refused(command, spec, text, message):
    spec.write_text(text)
    assert message in refusal(command, spec)


def test_a_missing_file_is_named(command, spec):
    (spec.parent / "label2.nii.gz").unlink()
    assert "label2.nii.gz does not exist" in refusal(command, spec)


def test_an_image_and_label_on_different_grids_are_both_named(command, spec):
    save(spec.parent / "label1.nii.gz", np.ones((16, 19, 16), np.uint8))
    message = refusal(command, spec)
    assert all(part in message for part in ("image1.nii.gz", "label1.nii.gz", "10×10×10", "1×1×1"))


def test_a_method_overrides_only_the_keys_it_gives(tmp_path):
    entry = {"name": "ag-unet", "atlases": {"count": 3}, "training": {"minutes": 2}}
    sections = {"atlases": {"registration": "ants-affine"}, "training": {"steps": 9, "cases": 4}}
    (configured,) = configure_methods(load_spec(write_spec(tmp_path, [entry], **sections)))
    assert (configured.atlases.count, configured.atlases.registration) == (3, "ants-affine")
    assert (configured.training.steps, configured.training.minutes, configured.training.cases) == (
        None,
        2,
        4,
    )


def test_a_setting_does_not_spread_through_a_yaml_anchor(tmp_path):
    shared = {"channels": 12}
    path = write_spec(tmp_path, [{"name": name, "params": shared} for name in ("unet", "ag-unet")])
    assert "&id" in path.read_text()
    spec = load_spec(path, overrides={"methods.unet.params.channels": 3})
    assert [entry.params["channels"] for entry in spec.methods if "unet" in entry.name] == [3, 12]


@pytest.mark.parametrize(
    ("column", "cell", "message"),
    [("subject", "s", "names its subjects"), ("mask", "label0.nii.gz", "is the label map")],
)
def test_a_manifest_that_would_leak_is_refused(command, spec, column, cell, message):
    rows = f"id,image,label,{column}\n1,image0.nii.gz,label0.nii.gz,{cell}"
    (spec.parent / "manifest.csv").write_text(rows)
    assert message in refusal(command, spec, "--set", "dataset.subjects=consecutive-pairs")


def test_a_manifest_may_be_a_symbolic_link(spec):
    manifest = spec.parent / "manifest.csv"
    (spec.parent / "annex").mkdir()
    manifest.symlink_to(manifest.rename(spec.parent / "annex" / "content"))
    assert len(load_dataset(load_spec(spec), Home.find(), None).scans) == 4


def test_a_pattern_given_on_the_command_line_is_text():
    given = ["dataset.images={id}_T1.nii.gz", "dataset.masks=**/{id}", "dataset.merge={1: [2]}"]
    assert [*atlasbench.parse_settings(given).values()][:2] == ["{id}_T1.nii.gz", "**/{id}"]
    assert isinstance(atlasbench.parse_settings(given)["dataset.merge"], dict)
