"""Times `fast` beside greedy and ANTsPy's SyN, pair by pair in turn.

greedy (`pip install picsl-greedy`) is GPL, so only this script uses it, and only if installed.
Every transform is applied by the same label interpolation, outside the timing.
"""

import harness

import importlib.util
import io
from collections import defaultdict
from collections.abc import Callable
from functools import partial

import numpy as np
import SimpleITK as sitk

import scans
from atlasbench.imaging.metrics import mean_dice
from atlasbench.imaging.resampling import Transform
from atlasbench.imaging.volumes import Image
from atlasbench.registration.ants_engine import register_with_ants
from atlasbench.registration.fast.engine import register_fast
from atlasbench.registration.itk_space import from_itk, itk_geometry
from atlasbench.registration.quality import folded_share
from atlasbench.stages.job import peak_memory_mb
from atlasbench_methods.fusion.voting import majority

Engines = dict[str, Callable[[Image, Image], Transform]]


def greedy(target: Image, atlas: Image, iterations: str) -> Transform:
    from picsl_greedy import Greedy3D

    def in_itk(image: Image) -> sitk.Image:
        converted = sitk.GetImageFromArray((image.array - image.array.min()).T.copy())
        origin, spacing, direction = itk_geometry(image.grid)
        converted.SetOrigin(origin)
        converted.SetSpacing(spacing)
        converted.SetDirection(direction.ravel().tolist())
        return converted

    tool = Greedy3D()
    shared = f"-threads {harness.THREADS} -V 0 -i fixed moving -m NCC 2x2x2"
    coarse_only = iterations.rpartition("x")[0] + "x0"
    tool.execute(
        f"{shared} -a -dof 12 -ia-image-centers -n {coarse_only} -o affine",
        out=io.StringIO(),
        fixed=in_itk(target),
        moving=in_itk(atlas),
        affine=None,
    )
    tool.execute(f"{shared} -it affine -n {iterations} -o warp", out=io.StringIO(), warp=None)
    # greedy's matrices are in RAS, and its fields in ITK's LPS.
    flip = np.diag([-1, -1, 1, 1])
    field = sitk.GetArrayFromImage(tool["warp"]).transpose(2, 1, 0, 3)
    return from_itk(target.grid, atlas.grid, flip @ tool["affine"] @ flip, field)


def engines(greedy_iterations: str) -> Engines:
    if importlib.util.find_spec("picsl_greedy") is None:
        print("greedy is not installed, and is left out")
        return {"fast": register_fast}
    return {"fast": register_fast, "greedy": partial(greedy, iterations=greedy_iterations)}


def on_crops(targets: list[scans.Scan], atlases: list[scans.Scan], ants_atlases: int) -> None:
    chosen = engines("30x30x10") | {
        "ants-syn": partial(register_with_ants, seed=0, deformable=True)
    }
    for register in chosen.values():
        register(targets[0].image, atlases[0].image)
    seconds, ours, dice = defaultdict(list), defaultdict(list), defaultdict(list)
    for target in targets:
        warped = defaultdict(list)
        for index, atlas in enumerate(atlases):
            for name, register in chosen.items():
                if name != "ants-syn" or index < ants_atlases:
                    transform, taken = harness.timed(register, target.image, atlas.image)
                    seconds[name].append(taken)
                    ours[name].append(seconds["fast"][-1])
                    warped[name].append(transform.pull_labels(atlas.labels))
        for name, maps in warped.items():
            voted = mean_dice(target.labels, majority(np.stack(maps)), target.classes)
            dice[name].append(voted if len(maps) == len(atlases) else np.nan)
    harness.show(
        [
            {"registration": name, "pairs": len(taken), "s a pair": np.mean(taken)}
            | {"times fast": sum(taken) / sum(ours[name]), "vote Dice": np.mean(dice[name])}
            for name, taken in seconds.items()
        ]
    )


def on_brains(targets: list[scans.Scan], atlases: list[scans.Scan]) -> None:
    register_fast(targets[0].image, atlases[0].image)
    print(f"peak memory of fast, with all scans loaded: {peak_memory_mb():.0f} MB")
    chosen, measured = engines("60x30x10"), defaultdict(list)
    for target, atlas in zip(targets, atlases, strict=True):
        for name, register in chosen.items():
            transform, taken = harness.timed(register, target.image, atlas.image)
            dice = mean_dice(target.labels, transform.pull_labels(atlas.labels), target.classes)
            measured[name].append((taken, dice, 100 * folded_share(transform, target.labels > 0)))
    means = {name: np.mean(rows, 0) for name, rows in measured.items()}
    harness.show(
        [
            {"registration": name, "pairs": len(targets), "s a pair": taken}
            | {"times fast": taken / means["fast"][0], "Dice": dice}
            | {"most folded %": max(row[2] for row in measured[name])}
            for name, (taken, dice, _) in means.items()
        ]
    )


if __name__ == "__main__":
    given = harness.arguments(
        __doc__, "crops", "brains", targets=20, atlases=20, ants_atlases=2, pairs=5
    )
    if given.mode == "crops":
        on_crops(*scans.crops(given.data, given.targets, given.atlases), given.ants_atlases)
    else:
        on_brains(*(scans.brains(given.data, group, given.pairs) for group in ("test", "train")))
