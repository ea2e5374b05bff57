"""The fitted model by itself, and what it does when the code that made it has changed."""

import json
import warnings
import zipfile

import numpy as np
import pytest

import atlasbench
from atlasbench import InputError, InputWarning
from atlasbench.backends.targets import Target
from atlasbench.benchmark.planning import make_plan
from atlasbench.io.home import Home
from atlasbench.model.fitted import FittedModel
from atlasbench.model.fitting import fit
from atlasbench.spec.loading import load_spec
from atlasbench.stages.predictions import stored_prediction
from atlasbench.stages.runners import LocalRunner
from atlasbench.store import Store
from atlasbench_registry.discovery import load_method
from builders import TINY_NETWORK, write_heads, write_spec

pytestmark = pytest.mark.filterwarnings("ignore::atlasbench.InputWarning")

FIRST = """
class Level(Params):
    shift: float = 0.5
class Plugin(Method):
    name = "level"
    params: Level
    def fit(self, training, validation): self.level = float(training[0].case.image.mean())
    def save(self, folder): (folder / "level.txt").write_text(repr(self.level))
    def load(self, folder): self.level = float((folder / "level.txt").read_text())
    def predict(self, case): return case.image > self.level + self.params.shift
"""
SECOND = (
    FIRST.replace("shift", "offset").replace("level.txt", "threshold.txt")
    + "    state_version = 2\n"
)
UPGRADE = """\
    @classmethod
    def upgrade_state(cls, folder, params, version):
        (folder / "level.txt").rename(folder / "threshold.txt")
        return {"offset": params["shift"]}
"""


@pytest.fixture
def fitted(tmp_path):
    """Fits a method with no benchmark, saves it, and returns it with its one test scan."""

    def make(entry, **sections):
        write_heads(tmp_path, ["train"] * 3 + ["validation", "test"], axes="LIA")
        spec = write_spec(tmp_path, [entry], training={"steps": 3, "validations": 1}, **sections)
        plan = make_plan(load_spec(spec), Home.find())
        model = fit(plan.on(plan.methods[0], plan.folds[0]), LocalRunner(Store(tmp_path / "a")))
        model.save(tmp_path / "model")
        return model, {"new": Target(plan.dataset.scans["004"].image)}

    return make


def labels_by(model, scans):
    (job,) = model.predict(scans, LocalRunner(model.store)).jobs.values()
    return stored_prediction(model.store, job.key).array


def loaded(folder):
    return FittedModel.load(folder / "model", Store(folder / "b"))


def changes_told(model):
    with warnings.catch_warnings(record=True, action="always", category=InputWarning) as caught:
        model.require_usable()
    return [str(each.message).partition(" since")[0] for each in caught]


def test_a_loaded_model_predicts_as_the_fitted_one_and_has_every_parameter(fitted, tmp_path):
    entry = {"name": "fcn-se", "params": TINY_NETWORK, "training": {"recipe": "whole-brain"}}
    model, scans = fitted(entry, atlases={"count": 2})
    again = loaded(tmp_path)
    assert len(np.unique(expected := labels_by(model, scans))) > 2
    assert np.array_equal(labels_by(again, scans), expected)
    assert changes_told(again) == []
    saved = json.loads(zipfile.Path(tmp_path / "model", "model.json").read_text())
    assert saved["params"].keys() == load_method("fcn-se").params_model().model_fields.keys()
    assert (saved["state_version"], saved["atlases"]["mirror"]) == (1, False)
    # The spare atlas served only the training cases.
    assert (len(model.atlases.order), len(again.atlases.order)) == (3, 2)


def test_a_new_default_does_not_change_a_saved_model(fitted, install_plugin, tmp_path):
    install_plugin("level", FIRST)
    model, scans = fitted("level")
    expected = labels_by(model, scans)
    install_plugin("level", FIRST.replace("= 0.5", "= -9"))
    assert np.array_equal(labels_by(loaded(tmp_path), scans), expected) and not expected.all()
    assert changes_told(loaded(tmp_path)) == ["the code of 'level' has changed"]


def test_a_method_upgrades_its_old_state_and_refuses_a_newer_one(fitted, install_plugin, tmp_path):
    install_plugin("level", FIRST)
    model, scans = fitted({"name": "level", "params": {"shift": 0.2}})
    expected = labels_by(model, scans)
    install_plugin("level", SECOND)
    with pytest.raises(InputError, match="has version 1, and it defines no upgrade_state"):
        loaded(tmp_path)

    install_plugin("level", SECOND + UPGRADE)
    upgraded = loaded(tmp_path)
    assert upgraded.setup.params.offset == 0.2
    assert np.array_equal(labels_by(upgraded, scans), expected) and expected.any()

    upgraded.save(tmp_path / "model")
    install_plugin("level", FIRST)
    with pytest.raises(InputError, match="newer version of 'level'"):
        loaded(tmp_path)


def test_a_model_says_when_its_recipe_or_its_registration_has_changed(
    fitted, tmp_path, monkeypatch
):
    fitted({"name": "am-unet", "params": TINY_NETWORK, "training": {"recipe": "whole-brain"}})
    model, version = loaded(tmp_path), "atlasbench.stages.inputs.WHOLE_BRAIN_VERSION"
    model.versions.registration -= 1
    monkeypatch.setattr(version, model.versions.recipe + 1)
    assert changes_told(model) == [
        "the whole-brain recipe has changed",
        "the registration of atlases has changed",
    ]
    monkeypatch.setattr(version, 0)
    with pytest.raises(InputError, match="recipe is from a newer atlasbench"):
        loaded(tmp_path)


def test_a_try_is_counted_by_its_settings_and_its_predictions(tmp_path, performed, install_plugin):
    write_heads(tmp_path, ["train", "train", "test"])
    spec, tried = write_spec(tmp_path, ["level"]), []
    for source, changes in (
        (FIRST, {}),
        (FIRST + "    unused = 1\n", {}),
        (FIRST.replace(">", "<"), {}),
        (FIRST, {"methods.level.params.shift": 0.500001}),
        (FIRST + "    unused = 2\n", {}),
    ):
        install_plugin("level", source)
        (row,) = atlasbench.run(spec, overrides=changes).itertuples()
        tried.append((row.run_id, row.runs))
    assert len(dict(tried)) == 5
    assert [*dict(tried).values()] == [1, 1, 2, 3, 3]


def test_predicting_with_a_run_leaves_no_new_scan_in_its_store(tmp_path, performed, home):
    write_heads(tmp_path, ["train", "train", "test", "test"])
    atlasbench.run(write_spec(tmp_path, ["majority-vote"]))
    atlasbench.export("majority-vote", tmp_path / "model")
    before = {*home.store.rglob("*.npz")}
    write_heads(tmp_path / "new", ["test"], size=20)
    assert len(atlasbench.predict("majority-vote", tmp_path / "new/image0.nii.gz", tmp_path / "o"))
    assert {*home.store.rglob("*.npz")} == before
