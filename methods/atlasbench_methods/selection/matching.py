"""MA-FCN's choice of atlas patches by intensity."""

import torch
from torch import Tensor

from atlasbench_registry import Shape


def nearest_places(patch: Tensor, images: Tensor, count: int) -> Tensor:
    """In (atlases, x, y, z) regions, find the `count` patches nearest to `patch`, nearest first.

    Each row has an atlas's index and the corner of a patch in it. An atlas gives at most one, or
    the best patch's neighbours would take every place.
    """
    region, axes = images.shape[1:], (-3, -2, -1)

    def spectrum(volumes: Tensor) -> Tensor:
        return torch.as_tensor(torch.fft.rfftn(volumes.float(), region, axes), device=patch.device)

    # Σ(a − p)² less the constant Σp², for every position at once.
    energy = spectrum(images**2) * spectrum(torch.ones_like(patch)).conj()
    costs = torch.fft.irfftn(energy - 2 * spectrum(images) * spectrum(patch).conj(), region, axes)
    x, y, z = (size - side + 1 for size, side in zip(region, patch.shape, strict=True))
    least, positions = costs[:, :x, :y, :z].flatten(1).min(1)
    atlases = least.argsort()[:count]
    at = positions[atlases]
    return torch.stack([atlases, at // (y * z), at // z % y, at % z], 1)


def patches_at(places: Tensor, regions: Tensor, shape: Shape) -> Tensor:
    """Cut a patch of `shape` at each place of (atlases, x, y, z) regions."""
    a, b, c = shape
    return regions.unfold(1, a, 1).unfold(2, b, 1).unfold(3, c, 1)[places.unbind(1)]
