"""MA-FCN's choice of atlas patches by intensity."""

import torch
from torch import Tensor


def nearest_patches(
    patch: Tensor, images: Tensor, labels: Tensor, count: int
) -> tuple[Tensor, Tensor]:
    """From (atlases, x, y, z) regions, cut the `count` patches nearest to `patch`, nearest first.

    An atlas gives at most one, or the best patch's neighbours would take every place.
    """
    region, axes = images.shape[1:], (-3, -2, -1)

    def spectrum(volumes: Tensor) -> Tensor:
        return torch.as_tensor(torch.fft.rfftn(volumes.float(), region, axes), device=patch.device)

    # Σ(a − p)² less the constant Σp², for every position at once.
    energy = spectrum(images**2) * spectrum(torch.ones_like(patch)).conj()
    costs = torch.fft.irfftn(energy - 2 * spectrum(images) * spectrum(patch).conj(), region, axes)
    x, y, z = (size - side + 1 for size, side in zip(region, patch.shape, strict=True))
    least, positions = costs[:, :x, :y, :z].flatten(1).min(1)
    boxes = []
    for atlas in least.argsort()[:count].tolist():
        position = int(positions[atlas])
        corner = position // (y * z), position // z % y, position % z
        boxes.append((atlas, *(slice(c, c + n) for c, n in zip(corner, patch.shape, strict=True))))
    return torch.stack([images[box] for box in boxes]), torch.stack([labels[box] for box in boxes])
