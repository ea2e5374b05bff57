"""Every public function has an example in its docstring, and it runs."""

import inspect
import shutil
from urllib.request import urlopen

import pytest

import atlasbench
from builders import write_heads, write_spec
from examples import CLUSTER_FUNCTIONS, run_examples
from services import free_port, task04_mirror

FUNCTIONS = [name for name in atlasbench.__all__ if name.islower()]
ON_RAY = ["doctor", "run", "tune"]

pytestmark = pytest.mark.filterwarnings("ignore::atlasbench.InputWarning")


@pytest.fixture(scope="module")
def first_home(tmp_path_factory):
    return tmp_path_factory.mktemp("examples") / "home"


@pytest.fixture
def project(first_home, performed, home, tmp_path, monkeypatch):
    """The working folder: six heads, `spec.yaml`, and a home in which it has run."""
    write_heads(tmp_path, ["train"] * 3 + ["validation", "test", "test"], size=24)
    spec = write_spec(tmp_path, ["majority-vote", "map"])
    if first_home.exists():
        shutil.copytree(first_home, home.root, dirs_exist_ok=True)
    else:
        atlasbench.run(spec)
        shutil.copytree(home.root, first_home)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_it_has_an_example(name):
    assert f"atlasbench.{name}(" in inspect.getdoc(getattr(atlasbench, name)).partition(">>>")[2]


@pytest.mark.parametrize(
    "name", sorted({*FUNCTIONS} - {*CLUSTER_FUNCTIONS, *ON_RAY, "draw_maps", "fetch_data"})
)
def test_its_example_runs(project, name):
    assert run_examples(name, port=free_port(), urlopen=urlopen) == ""


@pytest.mark.slow
@pytest.mark.parametrize("name", ON_RAY)
def test_its_example_runs_on_ray(shared_ray, home, tmp_path, monkeypatch, name):
    write_heads(tmp_path, ["train"] * 3 + ["validation", "test", "test"])
    write_spec(tmp_path, ["majority-vote"])
    monkeypatch.chdir(tmp_path)
    assert run_examples(name) == ""


def test_the_example_of_fetching_runs(tmp_path):
    with task04_mirror(tmp_path) as (mirror, md5):
        assert run_examples("fetch_data", mirror=mirror, md5=md5) == ""
