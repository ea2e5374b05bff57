import pytest

import atlasbench

GOOD = "((case.image > -0.5) * (2 - (case.image > 0.7))).clip(max=self.task.classes - 1)"
METHOD = """
class Plugin(Method):
    name = "odd"
    {}
    def predict(self, case):
        {}
"""
LEARNER = """level = 9
    def fit(self, *_): self.level = -0.5
    def save(self, _): pass
    def load(self, _): pass"""
NETWORK = """
import torch
from atlasbench_registry.network import Network

class Plugin(Network):
    name = "odd"
    def build(self):
        return torch.nn.ModuleList([torch.nn.Conv3d(1, 3, 1), torch.nn.Conv3d(1, 3, 1)])
    def forward(self, batch):
        return self.module[0](batch.image) + torch.zeros(3, 1, 1, 1)
"""


@pytest.mark.parametrize(
    ("source", "explanations"),
    [
        (METHOD.format("", f"return {GOOD}"), []),
        (
            METHOD.format("", "return 1 / 0"),
            ["plugin_odd.py, line 8, in predict: ZeroDivisionError"],
        ),
        (METHOD.format("", "return case.image"), ["must return integers"]),
        (METHOD.format("", f"case.image[0, 0, 0] = 7; return {GOOD}"), ["changed `case.image`"]),
        (
            METHOD.format("", "return np.random.randint(0, 3, case.image.shape)"),
            ["Seed", "shuffled", "classes from 0 to 1"],
        ),
        (
            METHOD.format("", f"return ({GOOD}).reshape(16, 19, 16)"),
            ["a scan of (5, 41, 9) voxels"],
        ),
        (METHOD.format("needs = Needs('affine')", f"return {GOOD}"), ["ignores the atlases"]),
        (
            METHOD.format(LEARNER, f"return {GOOD.replace('-0.5', 'self.level')}"),
            ["`save` must write all"],
        ),
        (METHOD.format("def fit(self, *_): pass", f"return {GOOD}"), ["must define save and load"]),
    ],
)
def test_each_fault_is_explained(install_plugin, source, explanations):
    install_plugin("odd", source)
    failures = [v.explanation for v in atlasbench.check_method("odd") if v.status == "failed"]
    assert len(failures) == len(explanations), failures
    for failure, explanation in zip(failures, explanations, strict=True):
        assert explanation in failure


def test_the_command_names_idle_weights_and_a_tensor_on_the_wrong_device(install_plugin, command):
    install_plugin("odd", NETWORK)
    code, out, _ = command("methods", "check", "odd")
    assert code == 1
    assert "1.weight, 1.bias get no gradient" in out and "device=self.device" in out


def test_new_refuses_a_bad_or_taken_name_and_avoids_a_taken_module(tmp_path, command):
    for name in ("../x", "unet", "precomputed"):
        assert command("methods", "new", name, "-o", tmp_path)[0] == 2
    assert [command("methods", "new", "random", "-o", tmp_path)[0] for _ in "12"] == [0, 2]
    assert (tmp_path / "random/src/random_method/__init__.py").is_file()
