import csv
import math

import pytest

import atlasbench
from atlasbench.benchmark.planning import make_plan
from atlasbench.data.splits import make_folds
from atlasbench.io.home import Home
from atlasbench.model.configured import configure_methods
from atlasbench.spec.loading import load_spec, shipped_specs
from atlasbench.stages.inputs import MethodSetup
from atlasbench.stages.train import Train
from atlasbench_registry import Ontology, Task
from atlasbench_registry.network import NetworkParams
from tiny import tiny_params

PAPERS = [name for name in shipped_specs() if name.startswith(("sun", "tang", "shi", "lyu"))]


def on_the_phantom(name):
    """Its methods, with the platform's choices."""
    changes = {"dataset": {"phantom": {"cases": 14, "size": 16}, "ontology": None}}
    return make_plan(load_spec(name, overrides=changes), Home.find()).methods


@pytest.mark.slow
@pytest.mark.parametrize("name", PAPERS)
def test_a_papers_spec_runs_shrunk_on_the_phantom(performed, name):
    spec = load_spec(name)
    methods = [
        entry.model_dump()
        | {"params": entry.params | tiny_params(entry.name)}
        | {"atlases": entry.atlases | {"count": 1 if "count" in entry.atlases else 2}}
        | {"training": {}}
        for entry in spec.methods
    ]
    shrunk = {
        "dataset": {"phantom": {"cases": 8, "size": 20}, "labels": None, "ontology": None},
        "split": {"run": [0], "atlases": spec.split.atlases and 2},
        "prepare": {"spacing": None, "crop_size": spec.prepare.crop_size and 20},
        "training": {"steps": 1, "validations": 1, "cases": 1},
        "methods": methods,
    }
    board = atlasbench.run(name, overrides=shrunk)
    assert list(board["status"]) == ["complete"] * len(spec.methods)
    if name.startswith("tang"):
        assert sum(isinstance(job, Train) for job in performed) == 4


@pytest.mark.parametrize(("name", "scans"), [("sun2020-adni", 20), ("sun2020-lpba40", 16)])
def test_suns_networks_see_each_training_voxel_a_thousand_times(name, scans):
    spec = load_spec(name)
    box = spec.prepare.crop_size
    for each in configure_methods(spec):
        if each.method.kind() == "network":
            patch = each.method(each.params, Task(("", ""), box, (1, 1, 1))).patch_shape()
            voxels = each.training.steps * each.params.batch_size * math.prod(patch)
            assert voxels / (scans * math.prod(box)) == pytest.approx(1000, abs=0.1)
            assert patch == box or "deepnat" in each.label


@pytest.mark.parametrize("name", PAPERS)
def test_a_papers_spec_leaves_the_platform_nothing_to_choose(name):
    for each in configure_methods(load_spec(name)):
        assert each.training.recipe == "own" and each.training.steps
        assert each.atlases.count or not each.method.needs.atlases


def test_each_reported_figure_belongs_to_a_method_of_its_spec():
    with shipped_specs()["quickstart"].with_name("reported-by-papers.csv").open() as file:
        reported = {(row["spec"], row["method"]) for row in csv.DictReader(file)}
    entered = {(name, e.label or e.name) for name in PAPERS for e in load_spec(name).methods}
    assert {method for _, method in reported - entered} == {"nnU-Net"}


@pytest.mark.parametrize("name", [name for name in shipped_specs() if name.startswith("claim-")])
def test_a_claim_is_tested_at_equal_steps_by_one_recipe(name):
    spec = load_spec(name)
    first, *others = on_the_phantom(name)
    shared = NetworkParams.model_fields.keys() | {"channels"}
    assert spec.repeats >= 3 and first.training.steps and not first.training.minutes
    for other in others:
        assert (other.training, other.recipe_name) == (first.training, first.recipe_name)
        assert other.params.model_dump(include=shared) == first.params.model_dump(include=shared)
        assert other.atlases == first.atlases


@pytest.mark.parametrize("name", ["claim-lyu2023", "claim-sun2020", "claim-tang2020"])
def test_both_sides_of_a_claim_on_whole_brains_get_the_narrow_head(name):
    names = tuple(map(str, range(135)))
    ontology = Ontology(((), *((str(n % 2), name) for n, name in enumerate(names[1:]))))
    for each in on_the_phantom(name):
        task = Task(names, (80, 96, 80), (2, 2, 2), 3 * bool(each.method.needs.atlases), ontology)
        params = each.params.model_copy(update={"patch": (8, 8, 8)})
        network = MethodSetup(each.method, params, task, (), each.training.recipe).instantiate()
        assert network.training_recipe.head == "narrow"


def test_the_papers_splits_have_their_sizes():
    def sizes(name, cases):
        subjects = {str(case): str(case) for case in range(cases)}
        fold = make_folds(subjects, {}, load_spec(name).split)[0]
        return (
            len(fold.train),
            len(fold.validation),
            len(fold.test),
            len({*fold.atlases} - {*fold.train}),
        )

    assert sizes("sun2020-adni", 60) == (20, 0, 20, 20)
    assert sizes("tang2020-lpba40", 40) == (30, 0, 10, 0)
    assert sizes("lyu2023-jhu", 18) == (8, 2, 8, 0)
    assert sizes("shi2020-adni", 140) == (90, 22, 28, 0)
