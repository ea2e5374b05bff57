import pickle
import subprocess
import sys

import pytest

import atlasbench
from atlasbench import InputError, InputWarning
from atlasbench.model.configured import configure_methods
from atlasbench.spec.loading import load_spec
from builders import write_heads, write_spec

SOURCE = """
from atlasbench_registry import Method
from my_levels import LEVEL

class Mine(Method):
    name = "{}"
    def predict(self, case):
        return case.image > LEVEL
"""


@pytest.fixture
def spec(tmp_path):
    write_heads(tmp_path, ["train", "train", "test"])
    (tmp_path / "my-method.py").write_text(SOURCE.format("mine"))
    (tmp_path / "my_levels.py").write_text("LEVEL = 0")
    return write_spec(tmp_path, ["majority-vote", "mine"], plugins=["my-method.py"])


def test_on_ray_an_edit_beside_a_plain_file_reruns_it_and_no_other(shared_ray, home, spec):
    before = atlasbench.run(spec).set_index("method")
    spec.with_name("my_levels.py").write_text("LEVEL = 99")
    after = atlasbench.run(spec).set_index("method")
    assert after["runs"].to_dict() == {"majority-vote": 1, "mine": 2}
    assert before["dice"]["mine"] > after["dice"]["mine"] == 0


def test_a_worker_needs_neither_the_file_nor_its_neighbour(spec):
    pickled = pickle.dumps(configure_methods(load_spec(spec))[1])
    for name in ("my-method.py", "my_levels.py"):
        spec.with_name(name).unlink()
    program = "import pickle, sys; print(pickle.load(sys.stdin.buffer).method.name)"
    assert subprocess.check_output([sys.executable, "-c", program], input=pickled) == b"mine\n"


def test_a_broken_file_and_a_taken_name_are_reported_and_harm_nothing(spec, performed, tmp_path):
    (tmp_path / "broken.py").write_text("print('hello')\nimport not_installed")
    (tmp_path / "thief.py").write_text(SOURCE.format("majority-vote"))
    files = {"plugins": [tmp_path / f"{name}.py" for name in ("broken", "thief", "my-method")]}
    with pytest.warns(InputWarning) as caught:
        board = atlasbench.run(spec, overrides=files)
    assert board["method"].tolist() == ["majority-vote", "mine"] and board["dice"].is_unique
    said = " ".join(str(warning.message) for warning in caught)
    assert "broken.py, line 2, cannot be loaded" in said and "thief.py:Mine is not used" in said
    with pytest.raises(InputError, match=r"unknown method 'gone'.*not_installed"):
        atlasbench.run(spec, methods=["gone"], overrides=files)


def test_its_run_predicts_and_its_export_does_with_the_file(spec, performed, tmp_path, command):
    atlasbench.run(spec, methods=["mine"])
    scan, model = [tmp_path / "image2.nii.gz", "-o", tmp_path / "out"], tmp_path / "model"
    assert command("predict", "mine", *scan)[0] == command("export", "mine", "-o", model)[0] == 0
    assert command("predict", model, *scan)[0] == 2
    assert command("predict", model, *scan, "--plugin", tmp_path / "my-method.py")[0] == 0
