"""Times `fast` beside greedy, FireANTs, ConvexAdam and ANTsPy's SyN, pair by pair in turn.

greedy (`pip install picsl-greedy`, which is GPL) and ConvexAdam (`pip install convexadam`) are used
only here, and only if installed. `BENCHMARK_FIREANTS_PYTHON` names the Python of an environment
with `fireants`. Every transform is applied by the same label interpolation, outside the timing.
`brains` gives a peer no further pair after `--minutes`, and also draws `registration.svg`.
"""

import harness

import importlib.util
import sys
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from unittest import mock

import numpy as np
from matplotlib.figure import Figure

import peers
import scans
from atlasbench.imaging.metrics import mean_dice
from atlasbench.imaging.resampling import Transform
from atlasbench.imaging.volumes import Image
from atlasbench.registration.ants_engine import register_with_ants
from atlasbench.registration.fast import engine
from atlasbench.registration.fast.descent import descend
from atlasbench.registration.fast.engine import register_fast
from atlasbench.registration.fast.pyramid import cut, tissue_box
from atlasbench.registration.quality import folded_share
from atlasbench_methods.fusion.voting import majority
from atlasbench_registry.lanes import LANES

Engines = dict[str, Callable[[Image, Image], Transform]]


def engines(greedy_iterations: str, **others: Callable[[Image, Image], Transform]) -> Engines:
    chosen = {"fast": fast, "greedy": partial(peers.greedy, iterations=greedy_iterations)}
    chosen |= {"ANTs SyN": partial(register_with_ants, seed=0, deformable=True), **others}
    for name, module in {"greedy": "picsl_greedy", "ConvexAdam": "convexAdam"}.items():
        if importlib.util.find_spec(module) is None and chosen.pop(name, None):
            print(f"{name} is not installed, and is left out")
    if not peers.FIREANTS_PYTHON and chosen.pop("FireANTs", None):
        print("BENCHMARK_FIREANTS_PYTHON is not set, so FireANTs is left out")
    return chosen


def fast(target: Image, atlas: Image) -> Transform:
    """On new `Image`s, so that no pyramid is remembered from an earlier pair."""
    return register_fast(replace(target), replace(atlas))


def on_crops(targets: list[scans.Scan], atlases: list[scans.Scan], ants_atlases: int) -> None:
    chosen = engines("30x30x10")
    for register in chosen.values():
        register(targets[0].image, atlases[0].image)
    seconds, ours, dice = defaultdict(list), defaultdict(list), defaultdict(list)
    for target in targets:
        warped = defaultdict(list)
        for index, atlas in enumerate(atlases):
            for name, register in chosen.items():
                if name != "ANTs SyN" or index < ants_atlases:
                    transform, taken = harness.timed(register, target.image, atlas.image)
                    seconds[name].append(taken)
                    ours[name].append(seconds["fast"][-1])
                    warped[name].append(transform.pull_labels(atlas.labels))
        for name, maps in warped.items():
            voted = mean_dice(target.labels, majority(np.stack(maps)).labels, target.classes)
            dice[name].append(voted if len(maps) == len(atlases) else np.nan)
    harness.show(
        [
            {"registration": name, "pairs": len(taken), "s a pair": np.mean(taken)}
            | {"times fast": sum(taken) / sum(ours[name]), "vote Dice": np.mean(dice[name])}
            for name, taken in seconds.items()
        ]
    )


def cut_to_tissue(scan: scans.Scan) -> scans.Scan:
    """`fast` does that by itself, and the peers would spend their time on the background."""
    box = tissue_box(scan.image, also=scan.labels > 0)
    return replace(scan, image=cut(scan.image, box), labels=np.ascontiguousarray(scan.labels[box]))


def on_brains(targets: list[scans.Scan], atlases: list[scans.Scan], most_seconds: float) -> None:
    fast(targets[0].image, atlases[0].image)
    syn = partial(peers.syn_with_cc, iterations=(40, 20, 0))
    others = {"FireANTs": peers.fireants, "ConvexAdam": peers.convex_adam, "ANTs SyN, CC": syn}
    chosen, measured = engines("60x30x10", **others), defaultdict(list)
    for target, atlas in zip(targets, atlases, strict=True):
        for name, register in chosen.items():
            if sum(row[0] for row in measured[name]) > most_seconds:
                continue
            transform, taken = harness.timed(register, target.image, atlas.image)
            taken = transform.seconds if isinstance(transform, peers.TimedApart) else taken
            dice = mean_dice(target.labels, transform.pull_labels(atlas.labels), target.classes)
            measured[name].append((taken, dice, 100 * folded_share(transform, target.labels > 0)))
            print(name, measured[name][-1], file=sys.stderr)
    rows = []
    for name, own in measured.items():
        (taken, dice, _), ours = np.mean(own, 0), np.mean(measured["fast"][: len(own)], 0)
        rows.append(
            {"registration": name, "pairs": len(own), "s a pair": taken}
            | {"times fast": taken / ours[0], "Dice": dice, "of fast": ours[1]}
            | {"most folded %": max(row[2] for row in own)}
        )
    harness.show(rows)
    draw({row["registration"]: (row["s a pair"], row["Dice"] - row["of fast"]) for row in rows})


def draw(points: dict[str, tuple[float, float]]) -> None:
    figure = Figure((6, 3.4), layout="constrained")
    axes = figure.subplots()
    for name, point in points.items():
        axes.plot(*point, "o", color="C3" if name == "fast" else "C0")
        axes.annotate(name, point, (0, 7), textcoords="offset points", ha="center")
    axes.set(xscale="log", xlabel="seconds a pair", ylabel="Dice of one atlas, minus that of fast")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.margins(0.12, 0.15)
    axes.grid(alpha=0.3)
    figure.savefig("registration.svg", metadata={"Date": None, "Creator": None})


def against_bandwidth(target: Image, atlas: Image) -> None:
    """One step at full resolution, beside a plain copy of as many bytes as it must move."""
    with mock.patch.object(engine, "descend", wraps=descend) as steps:
        register_fast(target, atlas)
    level, field = steps.call_args.args
    few, many = (
        min(
            harness.timed(descend, replace(level, lengths=np.full(n, 0.3)), field.copy())[1]
            for _ in range(3)
        )
        for n in (2, 22)
    )
    # Read and written for a cell by each of the four passes: floats, and the atlas's 8 × 2 bytes.
    moved = LANES * len(level.fixed.runs) * (4 * (22 + 26 + 9 + 9) + 16)
    source = np.ones(10**8, np.float32)
    copy = source.copy()
    bandwidth = 2 * source.nbytes / min(harness.timed(np.copyto, copy, source)[1] for _ in range(5))
    step = (many - few) / 20
    harness.show(
        [
            {"ms a step": 1000 * step, "MB a step": moved / 1e6, "GB/s": moved / step / 1e9}
            | {"GB/s of a copy": bandwidth / 1e9, "share": moved / step / bandwidth}
        ]
    )


if __name__ == "__main__":
    given = harness.arguments(
        __doc__,
        "crops",
        "brains",
        "bandwidth",
        targets=20,
        atlases=20,
        ants_atlases=2,
        pairs=5,
        minutes=30,
    )
    if given.mode == "crops":
        on_crops(*scans.crops(given.data, given.targets, given.atlases), given.ants_atlases)
    elif given.mode == "bandwidth":
        against_bandwidth(*(scan.image for scan in scans.brains(given.data, "train", 2)))
    else:
        groups = (scans.brains(given.data, group, given.pairs) for group in ("test", "train"))
        on_brains(*([*map(cut_to_tissue, group)] for group in groups), 60 * given.minutes)
