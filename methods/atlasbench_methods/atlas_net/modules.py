"""A residual U-Net that scores each voxel's candidate classes."""

from dataclasses import dataclass
from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn.functional import linear

from atlasbench_methods.layers import convolution_3d

_EVIDENCE = 3
# With the evidence, 16 input channels: a whole vector of a CPU's.
_CODE_LENGTH = 13
_LEAST_SHARE = 0.002


@dataclass(frozen=True)
class Ballot:
    """One patch's prior. `places` and `shares` are (voxels, candidates).

    A place is an index into `classes`: on a CPU the few that occur in the patch, and on a GPU all,
    since finding the few would wait for its queue.
    """

    classes: Tensor
    places: Tensor
    shares: Tensor

    @classmethod
    def of(cls, candidates: Tensor, shares: Tensor, classes: int) -> "Ballot":
        """From (candidates, x, y, z) tensors."""
        candidates, shares = (each.movedim(0, -1).flatten(0, 2) for each in (candidates, shares))
        if not candidates.is_cpu:
            return cls(torch.arange(classes, device=shares.device), candidates.long(), shares)
        present = torch.bincount(candidates.flatten()) > 0
        places = (present.cumsum(0) - 1).take(candidates.long())
        return cls(present.nonzero()[:, 0], places, shares)


class Residual(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        without_relu = convolution_3d(width, width)[:2]
        self.body = nn.Sequential(convolution_3d(width, width), without_relu)

    def forward(self, features: Tensor) -> Tensor:
        result: Tensor = self.body(features) + features
        return result.relu_()


class Trunk(nn.Module):
    """Four levels. Only two convolutions work at full size, where they cost the most."""

    def __init__(self, inputs: int, width: int) -> None:
        super().__init__()
        levels = list(pairwise(factor * width for factor in (1, 2, 4, 6)))
        self.stem = convolution_3d(inputs, width)
        self.down = nn.ModuleList(
            nn.Sequential(
                nn.Conv3d(fine, coarse, 2, 2, bias=False),
                nn.BatchNorm3d(coarse),
                nn.ReLU(inplace=True),
                Residual(coarse),
            )
            for fine, coarse in levels
        )
        self.up = nn.ModuleList(nn.ConvTranspose3d(b, a, 2, 2, bias=False) for a, b in levels[::-1])
        self.merge = nn.ModuleList(convolution_3d(fine, fine) for fine, _ in levels[::-1])

    def forward(self, inputs: Tensor) -> Tensor:
        """From (batch, channels, x, y, z) to (batch, voxels, width)."""
        skips = [self.stem(inputs)]
        for down in self.down:
            skips.append(down(skips[-1]))
        features: Tensor = skips.pop()
        for up, merge in zip(self.up, self.merge, strict=True):
            features = merge(up(features) + skips.pop())
        return features.movedim(1, -1).flatten(1, 3)


class ImageMember(nn.Module):
    """Chooses among the candidates by the image alone."""

    def __init__(self, classes: int, width: int, inputs: int = 1, *, contrasts: int = 0) -> None:
        super().__init__()
        self.trunk = Trunk(inputs + contrasts, width)
        self.head = nn.Linear(width, classes)

    def forward(self, evidence: Tensor, ballots: list[Ballot]) -> Tensor:
        """Return (batch, candidates, voxels) logits."""
        features = self.trunk(self.inputs(evidence, ballots))
        return torch.stack([self.logits(*pair) for pair in zip(features, ballots, strict=True)])

    def inputs(self, evidence: Tensor, ballots: list[Ballot]) -> Tensor:
        """Further contrasts follow the evidence."""
        image, contrasts = evidence[:, :1], evidence[:, _EVIDENCE:]
        return torch.cat([image, contrasts], 1) if contrasts.numel() else image

    def logits(self, features: Tensor, ballot: Ballot) -> Tensor:
        scores = linear(features, self.head.weight[ballot.classes], self.head.bias[ballot.classes])
        # Candidates first: a softmax over a short last axis is several times slower on a CPU.
        return scores.gather(1, ballot.places).T.float().contiguous()


class AtlasMember(ImageMember):
    """Sees the vote as a mix of learnt class codes, and corrects it. It starts as the vote."""

    def __init__(self, classes: int, width: int, *, contrasts: int = 0) -> None:
        super().__init__(classes, width, _EVIDENCE + _CODE_LENGTH, contrasts=contrasts)
        self.codes = nn.Parameter(0.7 * torch.randn(classes, _CODE_LENGTH))
        self.trust = nn.Linear(width, 1)
        for weight in (*self.head.parameters(), *self.trust.parameters()):
            nn.init.zeros_(weight)

    def inputs(self, evidence: Tensor, ballots: list[Ballot]) -> Tensor:
        coded = torch.stack([self._coded(ballot) for ballot in ballots])
        voxels = evidence.movedim(1, -1).to(coded.dtype)
        return torch.cat([voxels, coded.view(*voxels.shape[:-1], -1)], -1).movedim(-1, 1)

    def logits(self, features: Tensor, ballot: Ballot) -> Tensor:
        trust = 1 + self.trust(features).T.float()
        log_prior = (ballot.shares.T.contiguous() + _LEAST_SHARE).log()
        return super().logits(features, ballot).addcmul(trust, log_prior)

    def _coded(self, ballot: Ballot) -> Tensor:
        votes = ballot.shares.new_zeros(len(ballot.shares), len(ballot.classes))
        return votes.scatter_(1, ballot.places, ballot.shares) @ self.codes[ballot.classes]
