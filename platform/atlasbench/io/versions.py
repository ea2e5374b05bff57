"""The software and hardware that a result came from."""

import platform
from functools import cache
from importlib.metadata import version
from pathlib import Path

_LIBRARIES = (
    "atlasbench",
    "antspyx",
    "mlflow",
    "nibabel",
    "numba",
    "numpy",
    "ray",
    "scipy",
    "simpleitk",
    "torch",
)

library_version = cache(version)


def library_versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {n: library_version(n) for n in _LIBRARIES}


def cpu_name() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    for line in cpuinfo.read_text().splitlines() if cpuinfo.exists() else ():
        if line.startswith("model name"):
            return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()
