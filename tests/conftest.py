import gc
import os
import shutil
import sys
import textwrap
from functools import cache
from pathlib import Path

import pytest
import torch
from hypothesis import settings

import services
from atlasbench import cli, runner
from atlasbench.cluster.connect.embedded import embedded_ray
from atlasbench.cluster.schedule.executor import Executor
from atlasbench.io.home import Home
from atlasbench.stages.job import Worker
from atlasbench.tracking.client import connect
from atlasbench.tracking.write.recording import Recorder
from atlasbench_methods.learned import learning

# ANTs repeats itself only on one thread, and whichever test imports ITK first decides that.
os.environ["ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS"] = "1"

# Each full collection walks the million objects of PyTorch, Ray and MLflow.
gc.set_threshold(100_000)

settings.register_profile("quick", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def _no_outside_state(monkeypatch, tmp_path):
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    monkeypatch.setenv("ATLASBENCH_HOME", str(tmp_path / "home"))


@pytest.fixture(autouse=True)
def _one_torch_thread():
    """The other core has a test of its own, and the tests' networks are too small to need it."""
    torch.set_num_threads(1)


@pytest.fixture(autouse=True)
def _no_unread_pictures(request, monkeypatch):
    """A run's report and pictures take longer than its work, so only a test that asks gets them."""
    if not request.node.get_closest_marker("draws"):
        monkeypatch.setattr(runner, "refresh_report", lambda *_, **__: None)
        monkeypatch.setattr(runner, "refresh_overall", lambda *_: None)
        monkeypatch.setattr(Recorder, "_add_views", lambda *_: None)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Orders the tests for two processes. A group's tests share one process.

    One compiles the kernels while the other trains networks, so that nothing is compiled twice.
    The tests of the shared Ray instance come late, since it slows the others while it is idle.
    Those that start processes of their own run beside them.
    """
    groups = {
        "kernels": lambda item: item.path.name in ("test_fusion.py", "test_registration.py"),
        "networks": lambda item: item.path.name == "test_conformance.py",
        "shared_ray": lambda item: "shared_ray" in item.fixturenames,
        "cluster": lambda item: "cluster" in item.fixturenames,
    }
    order, places = ["kernels", "networks", None, "shared_ray", "cluster"], {}
    for item in items:
        group = next((name for name in reversed(groups) if groups[name](item)), None)
        places[item] = order.index(group)
        if group:
            item.add_marker(pytest.mark.xdist_group(group))
    items.sort(key=places.get)


@pytest.fixture(scope="session")
def shared_ray():
    with embedded_ray():
        yield


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with services.two_nodes(tmp_path_factory.mktemp("cluster")) as nodes:
        yield nodes


@pytest.fixture(scope="session")
def real_data():
    if not (folder := os.environ.get("ATLASBENCH_TEST_DATA")):
        pytest.skip("set ATLASBENCH_TEST_DATA to the folder of real scans")
    return Path(folder)


@pytest.fixture(scope="session")
def _empty_database(tmp_path_factory):
    from mlflow.store.db import utils

    # For each new database, MLflow would read all its migration scripts again to find this.
    utils._get_latest_schema_revision = cache(utils._get_latest_schema_revision)
    home = Home(tmp_path_factory.mktemp("empty"))
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("MLFLOW_TRACKING_URI", raising=False)
        connect(home)
    return home.database


@pytest.fixture
def home(_empty_database):
    """The test's home, with MLflow's slow first migration already done."""
    home = Home.find()
    home.create()
    shutil.copy(_empty_database, home.database)
    return home


@pytest.fixture
def performed(monkeypatch, home):
    """Runs jobs in this process, with no Ray, and lists them."""
    done = []

    class InProcess(Executor):
        def side_by_side(self, lanes):
            for lane in lanes:
                lane()

        def _execute(self, title, jobs, on_scores):
            failures = []
            for job in jobs:
                done.append(job)
                try:
                    job.perform(Worker(self.store, cpus=2))
                except Exception as error:
                    failures.append((job, error))
            return failures

    monkeypatch.setattr(runner, "Executor", InProcess)
    return done


@pytest.fixture
def quick_teacher(monkeypatch):
    """`learned-fusion` takes a few steps, also where no spec can say so."""
    learn = learning.learnt_weights
    monkeypatch.setattr(
        learning, "learnt_weights", lambda lessons, _, seed: learn(lessons, 5, seed)
    )


@pytest.fixture
def command(monkeypatch, capsys):
    """Runs the command line, and returns its exit code, stdout and stderr."""

    def run(*arguments):
        capsys.readouterr()
        monkeypatch.setattr(sys, "argv", ["atlasbench", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            cli.main()
        return ended.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def install_plugin(monkeypatch, tmp_path):
    """Installs a module whose class `Plugin` is registered under `name`."""
    modules = []

    def install(name, source, module=None):
        module = module or f"plugin_{name.replace('-', '_')}"
        site = tmp_path / f"site-{module}"
        info = site / f"{module}-1.dist-info"
        info.mkdir(parents=True, exist_ok=True)
        (info / "METADATA").write_text(f"Name: {module}\nVersion: 1\n")
        (info / "entry_points.txt").write_text(f"[atlasbench.methods]\n{name} = {module}:Plugin\n")
        header = "import numpy as np\nfrom atlasbench_registry import *\n"
        (site / f"{module}.py").write_text(header + textwrap.dedent(source))
        monkeypatch.setattr(sys, "dont_write_bytecode", True)
        monkeypatch.syspath_prepend(site)
        sys.modules.pop(module, None)
        modules.append(module)

    yield install
    for module in modules:
        sys.modules.pop(module, None)
