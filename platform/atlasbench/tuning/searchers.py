"""Turns a search space into Ray Tune's domains and a seeded searcher."""

from typing import Any

import optuna
from ray import tune
from ray.tune.search import BasicVariantGenerator, ConcurrencyLimiter
from ray.tune.search.optuna import OptunaSearch

from atlasbench.spec.keys import RangeSpec
from atlasbench.tuning.slots import trials_at_random
from atlasbench.tuning.spaces import Space


def domains(space: Space) -> dict[str, Any]:
    choose = tune.grid_search if space.algorithm == "grid" else tune.choice
    return {
        key: _range(each) if isinstance(each, RangeSpec) else choose(list(range(len(each))))
        for key, each in space.dimensions.items()
    }


def searcher(space: Space, seed: int, at_once: int, drawn_before: list[dict[str, Any]]) -> Any:
    """Optuna's draws depend on the order in which trials end, so it is given its earlier ones."""
    if space.algorithm != "optuna":
        return BasicVariantGenerator(random_state=seed, max_concurrent=at_once)
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    sampler = _SeededByTrial(seed, trials_at_random(space))
    return ConcurrencyLimiter(
        OptunaSearch(sampler=sampler, points_to_evaluate=drawn_before), at_once
    )


def _range(ends: RangeSpec) -> Any:
    if isinstance(ends.min, int) and isinstance(ends.max, int):
        return (tune.lograndint if ends.log else tune.randint)(ends.min, ends.max + 1)
    return (tune.loguniform if ends.log else tune.uniform)(ends.min, ends.max)


class _SeededByTrial(optuna.samplers.BaseSampler):
    """TPE, whose draw for a trial does not depend on how many draws this process has made."""

    def __init__(self, seed: int, at_random: int) -> None:
        self._seed, self._at_random = seed, at_random

    def before_trial(self, study: optuna.Study, trial: optuna.trial.FrozenTrial) -> None:
        seed = (self._seed * 100_003 + trial.number) % 2**32
        self._sampler = optuna.samplers.TPESampler(seed=seed, n_startup_trials=self._at_random)

    def infer_relative_search_space(self, *given: Any, **named: Any) -> dict[str, Any]:
        return self._sampler.infer_relative_search_space(*given, **named)

    def sample_relative(self, *given: Any, **named: Any) -> dict[str, Any]:
        return self._sampler.sample_relative(*given, **named)

    def sample_independent(self, *given: Any, **named: Any) -> Any:
        return self._sampler.sample_independent(*given, **named)
