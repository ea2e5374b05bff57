"""Times `jlf` beside ANTsPy's on crops, at equal radii and mask."""

import harness

from collections import defaultdict

import numpy as np

import scans
from atlasbench.imaging.metrics import mean_dice
from atlasbench.stages.job import peak_memory_mb
from atlasbench_methods.fusion.blocks import blocks_of
from atlasbench_methods.fusion.voting import disputed
from atlasbench_registry import Method, Task
from atlasbench_registry.discovery import load_method

RADII = {"patch_radius": 2, "search_radius": 3}


def method(name: str, target: scans.Scan, **params: float) -> Method:
    kind, grid = load_method(name), target.image.grid
    task = Task(tuple(map(str, range(target.classes))), grid.shape, grid.spacing)
    return kind(kind.params_model()(**params), task)


def compare(
    targets: list[scans.Scan], atlases: list[scans.Scan], methods: dict[str, Method]
) -> None:
    warm_up = scans.with_atlases(targets[0], atlases[:2])
    for name in methods.keys() - {"ants-jlf"}:
        methods[name].predict(warm_up)
    measured = defaultdict(list)
    for target in targets:
        case = scans.with_atlases(target, atlases)
        # In one block, the wrapper is one plain call of ANTsPy.
        assert len(list(blocks_of(disputed(case.atlases.labels), 64))) == 1
        for label, each in methods.items():
            fused, taken = harness.timed(each.predict, case)
            measured[label].append((taken, mean_dice(target.labels, fused, target.classes)))
    means = {label: np.mean(rows, 0) for label, rows in measured.items()}
    harness.show(
        [
            {"method": label, "targets": len(targets), "s a target": taken}
            | {"times jlf": taken / means["jlf"][0], "Dice": dice}
            for label, (taken, dice) in means.items()
        ]
    )
    print(f"peak memory, registration included: {peak_memory_mb():.0f} MB")


if __name__ == "__main__":
    given = harness.arguments(__doc__, targets=6, atlases=20)
    targets, atlases = scans.crops(given.data, given.targets, given.atlases)
    rivals = {name: method(name, targets[0], **RADII) for name in ("jlf", "ants-jlf")}
    rivals["jlf, stride 1"] = method("jlf", targets[0], **RADII, stride=1)
    rivals["spbm"] = method("spbm", targets[0])
    compare(targets, atlases, rivals | {"majority-vote": method("majority-vote", targets[0])})
