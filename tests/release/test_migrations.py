"""Old specs and jobs. `test_release.py` opens whole homes."""

import json

import pytest
import yaml

from atlasbench import InputError
from atlasbench.cluster.submit.job_file import read_job
from atlasbench.migrations import upgraded_spec
from atlasbench.model.configured import configure_methods
from atlasbench.spec.keys import Spec
from atlasbench.spec.loading import load_spec


def left_to_defaults(written, read, prefix=""):
    """The keys that reading a document added to it."""
    missing = [prefix + key for key in read if key not in written]
    for key, own in written.items():
        if isinstance(own, dict) and isinstance(read.get(key), dict):
            missing += left_to_defaults(own, read[key], f"{prefix}{key}.")
    return missing


@pytest.mark.parametrize("version", ["0.1.0", "0.2.0"])
def test_a_recorded_spec_leaves_no_setting_to_a_default(frozen, version):
    paths = [*(frozen / version).glob("home/artifacts/*/artifacts/**/*.yaml")]
    paths = [path for path in paths if path.name != "python_env.yaml"]
    assert len(paths) > 10
    for path in paths:
        written = upgraded_spec(yaml.safe_load(path.read_text()))
        spec = Spec.model_validate(
            written | {"plugins": [frozen / version / "data/old_plugins.py"]}
        )
        (entry,), (configured,) = written["methods"], configure_methods(spec)
        assert left_to_defaults(written, spec.model_dump()) == ["storage", "tune", "reference"]
        assert left_to_defaults(entry, configured.settings()) == []


def test_a_recorded_entry_keeps_the_recipe_that_it_omitted_and_an_added_one_inherits(
    frozen, tmp_path
):
    """0.2.0 omitted `recipe: own` and `mirror: false`, even where the spec said otherwise."""
    specs = (
        yaml.safe_load(p.read_text()) for p in frozen.glob("0.2.0/home/**/artifacts/spec.yaml")
    )
    spec = next(each for each in specs if each["methods"][0]["label"] == "ag-unet")
    spec["training"]["recipe"], spec["atlases"]["mirror"], spec["plugins"] = "whole-brain", True, []
    spec["methods"].append({"name": "ag-fcn", "training": {"steps": 5}, "atlases": {"count": 1}})
    (tmp_path / "spec.yaml").write_text(yaml.safe_dump(spec))
    methods = configure_methods(load_spec(tmp_path / "spec.yaml"))
    assert [(each.training.recipe, each.atlases.mirror) for each in methods] == [
        ("own", False),
        ("whole-brain", True),
    ]


def test_a_handwritten_spec_of_format_1_keeps_the_defaults(tmp_path):
    (tmp_path / "s.yaml").write_text("format: 1\ndataset: {path: scans}\nmethods: [unet]")
    assert load_spec(tmp_path / "s.yaml").dataset.contrasts is None


@pytest.mark.parametrize(
    ("job", "sender"), [({"format": 3}, "0.2.0 or earlier"), ({"version": "9.0"}, "9.0")]
)
def test_a_job_of_another_version_is_refused_and_says_so(tmp_path, job, sender):
    (tmp_path / "atlasbench-job.json").write_text(json.dumps(job))
    with pytest.raises(InputError, match=f"with atlasbench {sender}, .* the same version on both"):
        read_job(tmp_path)
