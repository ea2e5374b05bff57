"""A new method is tested by being registered."""

import pytest

from atlasbench.plugins.phantom_bench import PhantomBench
from atlasbench_registry.conformance import Suite
from atlasbench_registry.discovery import load_method, method_names
from tiny import VARIANTS, tiny_params


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.slow] * (n in VARIANTS)) for n in method_names()]
)
def test_it_conforms_and_is_far_above_chance(name):
    method = load_method(name)
    suite = Suite(method, method.params_model()(**tiny_params(name)), PhantomBench(), margin=0.4)
    assert [verdict for verdict in suite.verdicts() if verdict.status != "passed"] == []
