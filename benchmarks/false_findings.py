"""Simulates how often equal methods are called different, for docs/statistics.md."""

import numpy as np
import pandas as pd

from atlasbench_dashboards.formats import as_markdown
from atlasbench_dashboards.luck import Repeated
from atlasbench_dashboards.significance import ALPHA, pairwise_p

BOARDS = 2000


def rates(subjects: int, seed_sd: float) -> dict[str, str]:
    """Two methods. Subjects have an SD of 0.03; what suits a method, and noise, each 0.005."""
    rng = np.random.default_rng(0)
    boards = (
        rng.normal(0.8, 0.03, (BOARDS, 1, 1, subjects))
        + rng.normal(0, 0.005, (BOARDS, 2, 1, subjects))
        + rng.normal(0, seed_sd, (BOARDS, 2, 5, 1))
        + rng.normal(0, 0.005, (BOARDS, 2, 5, subjects))
    )
    found = {
        "1 repeat": [pairwise_p(own[:, 0])[1] for own in boards],
        "3, Wilcoxon alone": [pairwise_p(own[:, :3].mean(1))[1] for own in boards],
    }
    for repeats in (2, 3, 5):
        tests = (Repeated(own[:, :repeats], np.zeros(2, bool)) for own in boards)
        found[f"{repeats} repeats"] = [each.p[1] for each in tests]
    shares = {name: np.mean([each.min() < ALPHA for each in p]) for name, p in found.items()}
    row = {"subjects": str(subjects), "SD of seeds": f"{seed_sd:g}"}
    return row | {name: f"{share:.1%}" for name, share in shares.items()}


if __name__ == "__main__":
    print(as_markdown(pd.DataFrame(rates(n, sd) for n in (15, 50) for sd in (0, 0.002, 0.005))))
