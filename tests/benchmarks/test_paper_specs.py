import csv

import pytest

import atlasbench
from atlasbench.pipeline.plan import configure_methods
from atlasbench.spec.loading import load_spec, shipped_specs
from atlasbench.stages.train import Train
from atlasbench_registry.discovery import method_names
from tiny import tiny_params

PAPERS = [name for name in shipped_specs() if name.startswith(("sun", "tang", "shi", "lyu"))]
SECOND_OF_A_PAPER = {"sun2020-lpba40", "tang2020-nirep", "shi2020-decathlon", "lyu2023-candi"}
RUNS = [pytest.param(n, marks=[pytest.mark.slow] * (n in SECOND_OF_A_PAPER)) for n in PAPERS]


@pytest.mark.parametrize("name", RUNS)
def test_a_papers_spec_runs_shrunk_on_the_phantom(performed, name):
    spec = load_spec(name)
    methods = [
        entry.model_dump()
        | {"params": entry.params | tiny_params(entry.name)}
        | {"atlases": entry.atlases | {"count": 1 if "count" in entry.atlases else 2}}
        for entry in spec.methods
    ]
    shrunk = {
        "dataset": {"phantom": {"cases": 8, "size": 20}, "labels": None, "ontology": None},
        "split": {"run": [0], "atlases": spec.split.atlases and 2},
        "prepare.spacing": None,
        "training": {"steps": 1, "validations": 1, "cases": 1},
        "methods": methods,
    }
    board = atlasbench.run(name, overrides=shrunk)
    assert list(board["status"]) == ["complete"] * len(spec.methods)
    if name.startswith("tang"):
        assert sum(isinstance(job, Train) for job in performed) == 4


def test_the_all_methods_spec_has_every_method():
    methods = configure_methods(load_spec("msd-hippocampus-all"))
    assert sorted(configured.method.name for configured in methods) == method_names()
    assert {configured.training.minutes for configured in methods} == {3}


def test_each_reported_figure_belongs_to_a_method_of_its_spec():
    with shipped_specs()["quickstart"].with_name("reported-by-papers.csv").open() as file:
        reported = {(row["spec"], row["method"]) for row in csv.DictReader(file)}
    entered = {(name, e.label or e.name) for name in PAPERS for e in load_spec(name).methods}
    assert {method for _, method in reported - entered} == {"nnU-Net"}
