"""What a worse scanner, or a restless subject, does to a scan. MONAI's transforms do the work."""

from typing import Any

import numpy as np
from nibabel import affines
from scipy.spatial.transform import Rotation

from atlasbench.imaging.intensities import LEAST_BLANK_SHARE, with_lowest_background
from atlasbench.imaging.volumes import Grid, Image, Mask
from atlasbench_registry import Floats

_NOISE_SHARE, _BIAS_RATIO, _SLICE_MM, _GAMMA, _DEGREES = 0.1, 2, 5, 2, 15
_MOVED_DEGREES, _MOVED_MM, _STILL_SHARE = 3, 3, 0.15

STRENGTHS = {
    "noise": f"Rician noise, with a σ of {_NOISE_SHARE:.0%} of bright tissue",
    "bias-field": f"a smooth gain that varies {_BIAS_RATIO}-fold across the tissue",
    "thick-slices": f"axial slices of {_SLICE_MM} mm at human size, resliced to the scan's grid",
    "motion": f"two moves of {_MOVED_DEGREES}° and {_MOVED_MM} mm at human size, mixed in k-space",
    "contrast": f"a gamma of {_GAMMA} or {1 / _GAMMA}",
    "rotation": f"a turn of {_DEGREES}° about any axis",
}


def degraded(image: Image, stress: str, seed: int) -> Image:
    """For every stress but rotation. `image` is in RAS order, and its blank parts stay blank."""
    magnitudes = _as_magnitudes(image)
    values = _DEGRADE[stress](magnitudes, np.random.RandomState(seed))
    return _blank_outside(values, _imaged(magnitudes), image.affine)


def draw_turn(grid: Grid, seed: int) -> Floats:
    """A rotation about the middle of a scan, as a 4×4 matrix in millimetres."""
    return _rigid(grid, _DEGREES, 0, np.random.RandomState(seed))


def turned(image: Image, turn: Floats, grid: Grid) -> Image:
    """At each place `p` of `grid` lies what lay at `turn @ p`."""
    magnitudes, source = _as_magnitudes(image), Grid(grid.shape, turn @ grid.affine)
    if (imaged := _imaged(magnitudes)).all():
        return Image(_sampled(magnitudes, source, "border"), grid.affine)
    share = _sampled(Image(imaged.astype(np.float32), image.affine), source, "zeros")
    values = _sampled(magnitudes, source, "zeros") / np.maximum(share, 0.5)
    return _blank_outside(values, share > 0.5, grid.affine)


def with_room_to_turn(grid: Grid, turn: Floats) -> Grid:
    """`grid`, grown until none of its voxels is turned out of it."""
    back = np.linalg.solve(turn @ grid.affine, grid.affine)
    corners = np.argwhere(np.ones((2, 2, 2))) * np.subtract(grid.shape, 1)
    moved = affines.apply_affine(back, corners)
    start = np.minimum(np.floor(moved.min(0)), 0)
    shape = np.maximum(np.ceil(moved.max(0)) + 1, grid.shape) - start
    return Grid((*shape.astype(int).tolist(),), grid.affine @ affines.from_matvec(np.eye(3), start))


def _noisy(image: Image, random: np.random.RandomState) -> Floats:
    from monai.transforms.intensity.array import RandRicianNoise

    tissue = image.array[_imaged(image)]
    sigma = _NOISE_SHARE * float(np.median(tissue[tissue >= np.median(tissue)]))
    noise = RandRicianNoise(prob=1, std=sigma, sample_std=False)
    return _applied(noise.set_random_state(state=random), image.array)


def _biased(image: Image, random: np.random.RandomState) -> Floats:
    from monai.transforms.intensity.array import RandBiasField

    bias = RandBiasField(degree=3, coeff_range=(-0.5, 0.5), prob=1).set_random_state(state=random)
    field = np.log(_applied(bias, np.ones_like(image.array)))
    low, high = np.percentile(field[_imaged(image)], (1, 99))
    return np.asarray(image.array * _BIAS_RATIO ** ((field - (low + high) / 2) / (high - low)))


def _in_thick_slices(image: Image, _: np.random.RandomState) -> Floats:
    from monai.transforms.spatial.array import Resize

    *plane, slices = shape = image.grid.shape
    thick = min(
        slices, max(1, round(slices * image.grid.spacing[2] / _SLICE_MM / image.grid.scale))
    )
    slabs = _applied(Resize((*plane, thick), mode="area"), image.array)
    return _applied(Resize(shape, mode="trilinear"), slabs)


def _shaken(image: Image, random: np.random.RandomState) -> Floats:
    """The lowest frequencies from front to back are of the head at rest, so its labels hold."""
    from monai.transforms.utils import Fourier

    def k_space(values: Floats) -> np.ndarray:
        return np.asarray(Fourier.shift_fourier(values, 3))

    grid, spectrum = image.grid, k_space(image.array)
    lines = np.fft.fftshift(np.fft.fftfreq(grid.shape[1]))
    for side in (lines < -_STILL_SHARE / 2, lines > _STILL_SHARE / 2):
        place = Grid(grid.shape, _rigid(grid, _MOVED_DEGREES, _MOVED_MM, random) @ grid.affine)
        spectrum[:, side] = k_space(_sampled(image, place, "border"))[:, side]
    return np.abs(Fourier.inv_shift_fourier(spectrum, 3))


def _with_gamma(image: Image, random: np.random.RandomState) -> Floats:
    from monai.transforms.intensity.array import AdjustContrast

    return _applied(AdjustContrast(float(random.choice([_GAMMA, 1 / _GAMMA]))), image.array)


_DEGRADE = {
    "noise": _noisy,
    "bias-field": _biased,
    "thick-slices": _in_thick_slices,
    "motion": _shaken,
    "contrast": _with_gamma,
}


def _as_magnitudes(image: Image) -> Image:
    """A scanner's image has no negative values, and its blank parts are 0."""
    values = with_lowest_background(image.array)
    is_shifted = values.min() < 0 or np.mean(values == values.min()) >= LEAST_BLANK_SHARE
    return Image(values - values.min() * is_shifted, image.affine)


def _imaged(magnitudes: Image) -> Mask:
    inside: Mask = magnitudes.array > 0
    is_stripped = inside.any() and 1 - inside.mean() >= LEAST_BLANK_SHARE
    return inside if is_stripped else np.ones_like(inside)


def _blank_outside(values: Floats, inside: Mask, affine: Floats) -> Image:
    return Image(np.where(inside, values, 0).astype(np.float32), affine)


def _rigid(grid: Grid, degrees: float, mm: float, random: np.random.RandomState) -> Floats:
    axis, direction = (v / np.linalg.norm(v) for v in random.normal(size=(2, 3)))
    rotation = Rotation.from_rotvec(degrees * axis, degrees=True).as_matrix()
    middle = affines.apply_affine(grid.affine, np.subtract(grid.shape, 1) / 2)
    matrix: Floats = affines.from_matvec(
        rotation, middle - rotation @ middle + mm * grid.scale * direction
    )
    return matrix


def _sampled(image: Image, grid: Grid, padding: str) -> Floats:
    import torch
    from monai.data.meta_tensor import MetaTensor
    from monai.transforms.spatial.array import SpatialResample

    source = MetaTensor(torch.as_tensor(image.array[None]), torch.as_tensor(image.affine))
    resample = SpatialResample(padding_mode=padding, dtype=np.float32)
    return np.asarray(resample(source, torch.as_tensor(grid.affine), grid.shape)).squeeze(0)


def _applied(transform: Any, values: Floats) -> Floats:
    return np.asarray(transform(values[None])).squeeze(0)
