import tarfile
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def frozen(tmp_path_factory):
    """Holds a folder for each release, with what `freeze.py` packed. No test may change it."""
    folder = tmp_path_factory.mktemp("frozen")
    for path in Path(__file__).parent.glob("homes/*.tar.xz"):
        with tarfile.open(path) as archive:
            archive.extractall(folder / path.name.removesuffix(".tar.xz"), filter="data")
    return folder
