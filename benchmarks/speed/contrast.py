"""Measures the cross-contrast engine: on one head's T1 and PD scans, and on remapped brains."""

import harness

from collections import defaultdict
from pathlib import Path

import numpy as np
import SimpleITK as sitk
from nibabel import affines
from scipy import ndimage

import scans
from atlasbench.imaging.brain_masks import brain_mask
from atlasbench.imaging.formats import read_image
from atlasbench.imaging.intensities import normalise
from atlasbench.imaging.metrics import mean_dice
from atlasbench.imaging.resampling import Transform
from atlasbench.imaging.volumes import Image
from atlasbench.registration.engines import Pair, align_pair
from atlasbench.registration.itk_space import from_itk
from atlasbench_methods.fusion.voting import majority
from peers import in_itk

# The new intensity at the 1st, 8th, 40th, 80th and 99th percentile: from CSF to white matter.
CONTRASTS = {
    "T2-like": [1, 0.95, 0.55, 0.3, 0.25],
    "PD-like": [1, 0.95, 0.85, 0.7, 0.65],
    "CSF like white matter": [0.75, 0.8, 0.95, 0.72, 0.68],
}


def remapped(image: Image, levels: list[float]) -> Image:
    """With noise of 2% and a bias field of ±10%, neither of which a remapping can undo."""
    values, tissue = image.array, image.array > image.array.min()
    mapped = np.interp(values, np.percentile(values[tissue], [1, 8, 40, 80, 99]), levels)
    mapped *= np.linspace(0.9, 1.1, values.shape[1])[:, None]
    mapped += np.random.default_rng(0).normal(0, 0.02, values.shape)
    return normalise(Image((mapped.clip(min=0.01) * tissue).astype(np.float32), image.affine))


def on_brains(name: str, targets: list[scans.Scan], atlases: list[scans.Scan]) -> None:
    measured = defaultdict(list)
    for target in targets:
        others = {kind: remapped(target.image, levels) for kind, levels in CONTRASTS.items()}
        runs = [("T1", target.image, "fast"), ("T2-like", others["T2-like"], "fast")]
        runs += [(kind, image, "cross-contrast") for kind, image in others.items()]
        for kind, image, engine in runs:
            found = [harness.timed(align_pair, Pair(image, a.image), engine) for a in atlases]
            maps = [
                each.transform.pull_labels(a.labels)
                for (each, _), a in zip(found, atlases, strict=True)
            ]
            dice = mean_dice(target.labels, majority(np.stack(maps)).labels, target.classes)
            doubtful = np.mean([bool(each.quality.problem) for each, _ in found])
            measured[kind, engine].append((dice, np.mean([s for _, s in found]), 100 * doubtful))
    columns = "vote Dice", "s a pair", "doubtful %"
    harness.show(
        [
            {"dataset": name, "target": kind, "engine": engine}
            | dict(zip(columns, np.mean(rows, 0), strict=True))
            for (kind, engine), rows in measured.items()
        ]
    )


def rigid_by_mutual_information(target: Image, atlas: Image, mask: Image) -> Transform:
    """SimpleITK's answer, as the truth: both scans are of one head."""
    fixed, moving = in_itk(target), in_itk(atlas)
    rigid = sitk.Euler3DTransform(
        sitk.CenteredTransformInitializer(fixed, moving, sitk.Euler3DTransform())
    )
    method = sitk.ImageRegistrationMethod()
    method.SetMetricAsMattesMutualInformation(64)
    method.SetMetricFixedMask(sitk.Cast(in_itk(mask), sitk.sitkUInt8))
    method.SetMetricSamplingStrategy(method.RANDOM)
    method.SetMetricSamplingPercentage(0.1, seed=1)
    method.SetOptimizerAsRegularStepGradientDescent(2, 1e-3, 200, gradientMagnitudeTolerance=1e-9)
    method.SetOptimizerScalesFromPhysicalShift()
    method.SetShrinkFactorsPerLevel([4, 2, 1])
    method.SetSmoothingSigmasPerLevel([4, 2, 0.5])
    method.SetInitialTransform(rigid)
    method.Execute(fixed, moving)
    matrix = affines.from_matvec(
        np.reshape(rigid.GetMatrix(), (3, 3)), rigid.TransformPoint((0, 0, 0))
    )
    return from_itk(target.grid, atlas.grid, matrix, None)


def on_heads(folder: Path) -> None:
    t1, pd = (read_image(folder / f"head_{kind}.nii.gz").canonical() for kind in ("t1", "pd"))
    brain, t1, pd = brain_mask(t1), normalise(t1), normalise(pd)
    near = Image(ndimage.binary_dilation(brain, iterations=3).astype(np.float32), t1.affine)
    truth = Transform(
        pd.grid.shape, np.linalg.inv(rigid_by_mutual_information(t1, pd, near).matrix)
    )
    inside = truth.pull_labels(brain.astype(np.uint8)) > 0

    def landing(transform: Transform) -> np.ndarray:
        field = 0 if transform.displacement is None else transform.displacement[:, inside].T
        return affines.apply_affine(t1.affine @ transform.matrix, np.argwhere(inside) + field)

    found = {"the headers": Transform.between(pd.grid, t1.grid)}
    for engine in ("fast", "cross-contrast", "cross-contrast-affine"):
        found[engine] = align_pair(Pair(pd, t1), engine).transform
    errors = {
        name: np.linalg.norm(landing(each) - landing(truth), axis=1) for name, each in found.items()
    }
    harness.show(
        [
            {"T1 onto PD by": name, "mean error in the brain, mm": own.mean()}
            | {"95th percentile": np.percentile(own, 95)}
            for name, own in errors.items()
        ]
    )


if __name__ == "__main__":
    given = harness.arguments(__doc__, "heads", "brains", targets=2, atlases=7)
    if given.mode == "heads":
        on_heads(given.data / "heads")
    else:
        for dataset, load in scans.BRAINS.items():
            on_brains(
                dataset,
                load(given.data, "test", given.targets),
                load(given.data, "train", given.atlases),
            )
