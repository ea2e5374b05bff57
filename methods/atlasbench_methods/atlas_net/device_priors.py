"""`priors.fuse` in PyTorch, for patches that lie on a GPU."""

import torch
from torch import Tensor
from torch.nn.functional import avg_pool3d, pad

from atlasbench_methods.atlas_net.priors import ERROR_FLOOR, NEIGHBOUR_SHARE, PATCH_RADIUS, VOTERS


def fuse_on_device(
    image: Tensor, images: Tensor, labels: Tensor, classes: int, count: int
) -> tuple[Tensor, Tensor, Tensor]:
    """The evidence, the shares and the candidates. It never waits for the device."""
    differences = images - image
    differences -= differences.mean((1, 2, 3), keepdim=True)
    errors, side = pad(differences**2, [PATCH_RADIUS] * 6, "replicate"), 2 * PATCH_RADIUS + 1
    for window in (side, 1, 1), (1, side, 1), (1, 1, side):
        errors = avg_pool3d(errors, window, 1)
    weights = errors.add_(ERROR_FLOOR).reciprocal_()
    total = weights.sum(0)
    weights /= total
    brighter, mismatch = (weights * differences).sum(0), 1 + (len(weights) / total).log() / 2
    tally = _with_neighbours(
        weights.new_zeros(classes, *image.shape).scatter_add_(0, labels.long(), weights)
    )
    shares, candidates = [], []
    for _ in range(min(count, classes)):
        share, candidate = tally.max(0, keepdim=True)
        tally.scatter_(0, candidate, -1)
        shares.append(share)
        candidates.append(candidate)
    return (
        torch.stack([image, brighter, mismatch]),
        torch.cat(shares),
        torch.cat(candidates).short(),
    )


def _with_neighbours(votes: Tensor) -> Tensor:
    """(classes, x, y, z). Beyond the patch, its edge votes."""
    reach, (x, y, z) = max(map(max, VOTERS)), votes.shape[1:]
    padded, tally = pad(votes, [reach] * 6, "replicate"), votes.mul_(1 - 6 * NEIGHBOUR_SHARE)
    for i, j, k in ([reach + by for by in voter] for voter in VOTERS[1:]):
        tally.add_(padded[:, i : i + x, j : j + y, k : k + z], alpha=NEIGHBOUR_SHARE)
    return tally
