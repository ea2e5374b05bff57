"""The real nnU-Net v2, in this environment or in one of its own."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path
from typing import Literal

from pydantic import PositiveFloat

from atlasbench.plugins.programs import nnunet_script
from atlasbench.plugins.programs.program import Call, Program, Workplace, training_limit
from atlasbench_registry import Params

_PYTHON = "ATLASBENCH_NNUNET_PYTHON"
_SIDED = re.compile(r"(?i)left|right|(?<![a-z])[lr]h?(?![a-z])")
_HAS_NNUNET = "import importlib.util as u, sys; sys.exit(not u.find_spec('nnunetv2'))"


class NnUNetParams(Params):
    python: Path | None = None
    """The Python that has nnU-Net. Default: `$ATLASBENCH_NNUNET_PYTHON`, or else this one."""
    configuration: Literal["3d_fullres", "3d_lowres", "2d"] = "3d_fullres"
    """Which of its plan's networks to train."""
    planner: str = "ExperimentPlanner"
    """Its planner's class, such as `nnUNetPlannerResEncM`."""
    memory_target_gb: PositiveFloat | None = None
    """The GPU memory that it plans for. Less gives smaller steps. Default: by the device."""
    mirror: bool | None = None
    """Whether it mirrors scans. Default: yes, unless the labels may have sides."""
    timeout_minutes: PositiveFloat = 120
    """The time limit for segmenting one scan."""

    relative_to_spec = frozenset({"python"})


class NnUNet(Program):
    """nnU-Net v2 itself: its planning, preprocessing, training and prediction, on a budget."""

    name = "nnunet"
    source = "Isensee et al., Nature Methods 18, 203–211 (2021)"
    takes_contrasts = True
    takes_many_scans = True
    usual_steps_on_a_gpu = 250_000
    params: NnUNetParams

    @classmethod
    def trains(cls, params: NnUNetParams) -> bool:
        return True

    def training(self, place: Workplace) -> Call:
        settings = self.params.model_dump(include={"configuration", "planner", "memory_target_gb"})
        settings |= {"steps": place.steps, "minutes": place.minutes, "seed": self.task.seed}
        settings |= {"validations": place.validations, "mirror": self.mirrors}
        return self._call("train", place, settings, training_limit(place))

    def prediction(self, place: Workplace, scans: int) -> Call:
        images = [[str(place.image(n, c)) for c in range(self.task.scans)] for n in range(scans)]
        settings = {"images": images, "outputs": [str(place.output(n)) for n in range(scans)]}
        return self._call("predict", place, settings, self.params.timeout_minutes * scans)

    @property
    def mirrors(self) -> bool:
        """Mirrored without swapping its labels, a left structure would be learnt as the right."""
        if self.params.mirror is not None:
            return self.params.mirror
        names = self.task.class_names[1:]
        unnamed = sum(name.isdigit() for name in names)
        return unnamed < 2 and not any(map(_SIDED.search, names))

    def identity(self, *, training: bool) -> object:
        return self.params.model_dump(mode="json", exclude={"python", "timeout_minutes"})

    def summary(self) -> str:
        return f"nnU-Net, with {self._python}, on weights that are a pickle"

    def why_absent(self) -> str:
        try:
            if not subprocess.run([self._python, "-P", "-c", _HAS_NNUNET]).returncode:
                return ""
        except OSError as error:
            return f"{self._python} cannot be run: {error.strerror}. Set {_PYTHON}"
        return (
            f"{self._python} has no nnU-Net. Install it with `pip install 'atlasbench[nnunet]'`, "
            f"or in an environment whose Python you name in params.python or {_PYTHON}"
        )

    @property
    def _python(self) -> str:
        own, of_machine = self.params.python, os.environ.get(_PYTHON)
        # An exported model names the Python of the machine that trained it.
        return str(
            own if own and (own.exists() or not of_machine) else of_machine or sys.executable
        )

    def _call(self, what: str, place: Workplace, own: dict[str, object], minutes: float) -> Call:
        paths = {"data": place.data, "model": place.model}
        paths |= {"checkpoint": place.checkpoint, "progress": place.progress}
        settings = json.dumps(own | paths | {"cpus": place.cpus, "gpu": place.gpu}, default=str)
        variables = {
            "nnUNet_raw": place.data.parent,
            "nnUNet_preprocessed": place.folder / "preprocessed",
            "nnUNet_results": place.folder / "results",
            "nnUNet_def_n_proc": place.cpus,
            "nnUNet_n_proc_DA": place.cpus,
            "nnUNet_wandb_enabled": "false",
        }
        arguments = [self._python, "-P", nnunet_script.__file__, what, settings]
        return Call(arguments, minutes, {name: str(value) for name, value in variables.items()})
