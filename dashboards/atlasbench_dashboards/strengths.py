"""Bradley–Terry strengths from paired wins."""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit

from atlasbench_dashboards.significance import Floats

# A method that wins every comparison would otherwise be infinitely strong.
RIDGE = 0.01
_MOST_STEPS, _LONGEST_STEP = 200, 1.0


def paired_wins(scores: Floats) -> Floats:
    """From (methods, subjects) to (subjects, methods, methods): 1 for a win, and ½ for a tie."""
    leads = scores.T[:, :, None] - scores.T[:, None, :]
    wins: Floats = np.nan_to_num((np.sign(leads) + 1) / 2) * (1 - np.eye(len(scores)))
    return wins


def pooled(datasets: Sequence[Floats]) -> Floats:
    """(methods, methods). Two methods' comparisons on one dataset add up to one."""
    return np.asarray(sum(wins.mean(0) for wins in datasets))


def resampled(datasets: Sequence[Floats], count: int) -> Floats:
    """As `pooled`, for `count` draws of each dataset's subjects."""
    draw = np.random.default_rng(0).multinomial
    return np.asarray(
        sum(
            np.tensordot(draw(n, np.full(n, 1 / n), count) / n, wins, 1)
            for wins in datasets
            for n in [len(wins)]
        )
    )


def strengths(wins: Floats) -> Floats:
    """The log-odds that best explain (..., methods, methods) wins, by Newton's method."""
    met, eye = wins + wins.swapaxes(-1, -2), np.eye(wins.shape[-1])
    found = np.zeros(wins.shape[:-1])
    for _ in range(_MOST_STEPS):
        chance = expit(found[..., :, None] - found[..., None, :])
        slope = (wins - met * chance).sum(-1) - RIDGE * found
        links = met * chance * (1 - chance)
        curvature = eye * (links.sum(-1)[..., None] + RIDGE) - links
        step = np.linalg.solve(curvature, slope[..., None])[..., 0]
        longest = np.abs(step).max(-1, keepdims=True)
        found += step / np.maximum(1, longest / _LONGEST_STEP)
        if longest.max() < 1e-9:
            break
    return found
