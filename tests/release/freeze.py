"""Has a release fill a small home from the phantom, and packs it into `homes/VERSION.tar.xz`.

    python tests/release/freeze.py COMMIT VERSION

A home is frozen once, when its version is released, and is never made again.
"""

import io
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import tomllib
from pathlib import Path

HERE = Path(__file__).resolve().parent
ROOTS = ("platform", "registry", "methods", "dashboards")


def unpack_release(commit, version, folder):
    """Return the `PYTHONPATH` with which Python imports the release and not this checkout."""
    tar = subprocess.check_output(["git", "-C", HERE.parents[1], "archive", commit])
    with tarfile.open(fileobj=io.BytesIO(tar)) as archive:
        archive.extractall(folder, filter="data")
    project = tomllib.loads((folder / "pyproject.toml").read_text())["project"]
    (info := folder / f"platform/atlasbench-{version}.dist-info").mkdir()
    (info / "METADATA").write_text(f"Name: atlasbench\nVersion: {version}\n")
    lines = map(" = ".join, project["entry-points"]["atlasbench.methods"].items())
    (info / "entry_points.txt").write_text("\n".join(["[atlasbench.methods]", *lines]))
    return os.pathsep.join(str(folder / root) for root in ROOTS)


def trimmed(member):
    member.uid = member.gid = 0
    member.uname = member.gname = ""
    is_left_out = member.name.endswith(
        (".log", ".lock", "__pycache__", "report.html", "image4.png")
    )
    return None if is_left_out else member


def freeze(commit, version):
    with tempfile.TemporaryDirectory(prefix="frozen-") as name:
        code, made = Path(name, "code"), Path(name, "made")
        variables = {key: value for key, value in os.environ.items() if "MLFLOW" not in key}
        variables |= {"PYTHONPATH": unpack_release(commit, version, code), "ATLASBENCH_FP32": "1"}
        variables["OMP_NUM_THREADS"] = "1"
        (made / "data").mkdir(parents=True)
        shutil.copy(HERE / "old_plugins.py", made / "data")
        for program in ("write_data.py", "old_program.py", "fill_home.py"):
            command = [sys.executable, HERE / program, version]
            subprocess.run(command, cwd=made, env=variables, check=True)
        with tarfile.open(HERE / f"homes/{version}.tar.xz", "w:xz", preset=9) as archive:
            for path in sorted(made.iterdir()):
                archive.add(path, path.name, filter=trimmed)


if __name__ == "__main__":
    freeze(*sys.argv[1:])
