"""A new method is tested by being registered."""

import numpy as np
import pytest

from atlasbench.plugins.calling import checked_prediction, gives_probabilities
from atlasbench.plugins.phantom_bench import PhantomBench
from atlasbench_registry.conformance import Suite
from atlasbench_registry.discovery import load_method, method_names
from builders import of_every_class
from tiny import VARIANTS, tiny_params


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.slow] * (n in VARIANTS)) for n in method_names()]
)
def test_it_conforms_and_is_far_above_chance(name):
    method = load_method(name)
    suite = Suite(method, method.params_model()(**tiny_params(name)), PhantomBench(), margin=0.4)
    assert [verdict for verdict in suite.verdicts() if verdict.status != "passed"] == []
    assert gives_probabilities(method)
    found = checked_prediction(suite.fitted, suite.example.case)
    confidence = found.confidence()
    assert np.allclose(
        confidence, of_every_class(found, suite.bench.task.classes).max(0), atol=0.01
    )
    assert np.allclose(found.ranking.shares.sum(1), 1, atol=0.03)
