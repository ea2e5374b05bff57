"""Other tools' registrations, each as a function from two images to a `Transform`."""

import harness

import io
import os
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import SimpleITK as sitk

from atlasbench.imaging.resampling import Transform
from atlasbench.imaging.volumes import Image
from atlasbench.registration.fast.engine import register_fast
from atlasbench.registration.itk_space import from_itk, itk_geometry, to_itk

FIREANTS_PYTHON = os.environ.get("BENCHMARK_FIREANTS_PYTHON")


@dataclass(frozen=True)
class TimedApart(Transform):
    """Found in another process, whose start is not among its `seconds`."""

    seconds: float = 0


def in_itk(image: Image) -> sitk.Image:
    return to_itk(Image(image.array - image.array.min(), image.affine))


def greedy(target: Image, atlas: Image, iterations: str) -> Transform:
    from picsl_greedy import Greedy3D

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


def convex_adam(target: Image, atlas: Image) -> Transform:
    """At its defaults. It has no affine part, so it starts from ours."""
    import torch
    from convexAdam.convex_adam_MIND import convex_adam_pt

    affine = register_fast(target, atlas, deformable=False)
    images = (torch.from_numpy(each) for each in (target.array, affine.pull_values(atlas.array)))
    field = convex_adam_pt(*images, dtype=torch.float32, device=torch.device("cpu"))
    return Transform(affine.shape, affine.matrix, np.moveaxis(field, -1, 0).astype(np.float32))


def fireants(target: Image, atlas: Image) -> Transform:
    """Its greedy method, from our affine part. It pins an old SimpleITK, so it runs apart."""
    affine, seconds = harness.timed(register_fast, target, atlas, deformable=False)
    with tempfile.TemporaryDirectory(prefix="atlasbench-fireants-") as folder:
        for name, own in (("fixed", target.array), ("moving", affine.pull_values(atlas.array))):
            np.save(Path(folder, name), own - own.min())
        script = Path(__file__).with_name("fireants_peer.py")
        subprocess.run([FIREANTS_PYTHON, "-I", script, folder], check=True, capture_output=True)
        with np.load(Path(folder, "found.npz")) as found:
            field = np.moveaxis(found["landings"], -1, 0) - np.indices(affine.shape)
            seconds += float(found["seconds"])
    return TimedApart(affine.shape, affine.matrix, field.astype(np.float32), seconds)


def syn_with_cc(target: Image, atlas: Image, iterations: tuple[int, ...]) -> Transform:
    """ANTsPy's SyN with cross-correlation of radius 2, from our affine part."""
    import ants

    affine = register_fast(target, atlas, deformable=False)
    fixed, moving = (
        ants.from_numpy(each - each.min(), *itk_geometry(target.grid))
        for each in (target.array, affine.pull_values(atlas.array))
    )
    with tempfile.TemporaryDirectory(prefix="atlasbench-ants-") as folder:
        files = ants.registration(
            *(fixed, moving, "SyNOnly", "Identity", f"{folder}/"),
            syn_metric="CC",
            syn_sampling=2,
            reg_iterations=iterations,
        )["fwdtransforms"]
        field = ants.image_read(files[0]).numpy()
    return from_itk(target.grid, target.grid, np.eye(4), field).then(affine)
