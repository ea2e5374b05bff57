import os
import re
import site
import subprocess
import venv
from pathlib import Path

import pytest

import atlasbench

GUIDE = Path(__file__).parents[2] / "docs" / "plugins.md"
COMMANDS = re.search(r"```sh\n(.*?)```", GUIDE.read_text(), re.DOTALL)[1]


@pytest.fixture
def shell(tmp_path):
    """In an environment of its own, which sees this one's packages and needs no index."""
    venv.create(tmp_path / "env", symlinks=True)
    (packages,) = (tmp_path / "env").glob("lib/*/site-packages")
    (packages / "outer.pth").write_text(
        f"import site; site.addsitedir({site.getsitepackages()[0]!r})"
    )
    for name in ("pip", "pytest", "atlasbench"):
        (tmp_path / "env/bin" / name).write_text(f'#!/bin/sh\nexec python -m {name} "$@"\n')
        (tmp_path / "env/bin" / name).chmod(0o755)
    # pip reads 0 here as "do not isolate".
    settings = {"PIP_NO_INDEX": "1", "PIP_NO_BUILD_ISOLATION": "0"}
    settings["PATH"] = f"{tmp_path / 'env/bin'}{os.pathsep}{os.environ['PATH']}"
    return lambda script: subprocess.run(
        ["sh", "-ec", script],
        cwd=tmp_path,
        env=os.environ | settings,
        capture_output=True,
        text=True,
    )


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["fusion", "network"])
def test_the_tutorials_commands_put_a_new_method_on_the_leaderboard(shell, home, kind):
    script = COMMANDS.replace("--kind fusion", f"--kind {kind}")
    small = " --set 'dataset.phantom={cases: 8, size: 20}' --set atlases.count=3"
    script = script.replace("run quickstart", "run quickstart" + small * (kind != "network"))
    ended = shell(script + "pytest -q my-method\n" * (kind == "fusion"))
    assert ended.returncode == 0, ended.stdout + ended.stderr
    assert "passed   it is well above chance" in ended.stdout
    board = atlasbench.leaderboard().set_index("method")
    assert board["rank"].notna().all() and board["dice"]["my-method"] > 0.3


def test_a_new_custom_method_conforms_and_is_ranked(performed, tmp_path):
    """The same steps in this process, for the third kind."""
    (plugin,) = atlasbench.new_method("my-method", "custom", tmp_path).glob("src/*/__init__.py")
    verdicts = atlasbench.check_method("my-method", plugins=[plugin])
    assert {verdict.status for verdict in verdicts} == {"passed"}
    changes = {"plugins": [plugin], "dataset.phantom": {"cases": 8, "size": 20}}
    (row,) = atlasbench.run("quickstart", methods=["my-method"], overrides=changes).itertuples()
    assert (row.rank, row.dice > 0.3) == (1, True)
