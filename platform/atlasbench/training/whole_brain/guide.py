"""The layers that the recipe adds to a network: one before it, and one after."""

from dataclasses import dataclass
from typing import Literal

import torch
from torch import Tensor, nn
from torch.nn.functional import embedding_bag

from atlasbench.training.whole_brain.anatomy import Anatomy
from atlasbench_registry import Task

Head = Literal["none", "narrow", "funnel"]

FEATURES = 24
_CODE_LENGTH = 13
# The least that a class is believed where no training scan, or no atlas, has it.
_LEAST_USUAL_SHARE = 0.0005
_LEAST_VOTED_SHARE = 0.02


@dataclass(frozen=True)
class Hints:
    """For each of some voxels: its `points` in the anatomy's cells, and its atlases' `votes`."""

    points: Tensor
    votes: Tensor

    def at(self, voxels: Tensor) -> "Hints":
        return Hints(self.points[voxels], self.votes[voxels])


class Guide(nn.Module):
    """Tells a network where it is, and makes its output a correction of what is usual there.

    With a `narrow` head the network gives a few features, of which the guide makes logits. With a
    `funnel` it gives a channel for each class, which the guide first reduces to those features.
    """

    codes: Tensor

    def __init__(self, task: Task, entry_width: int, head: Head) -> None:
        super().__init__()
        outputs = task.classes if head == "none" else FEATURES
        self.anatomy, opinions = Anatomy(task.classes, task.shape), 2 if task.atlas_count else 1
        self.register_buffer("codes", 0.7 * torch.randn(task.classes, _CODE_LENGTH))
        self.entry = nn.Linear(3 + opinions * _CODE_LENGTH, entry_width, bias=False)
        self.head = nn.Linear(outputs, task.classes) if head != "none" else nn.Identity()
        self.trust = nn.Linear(outputs, opinions)
        for weight in (*self.head.parameters(), *self.trust.parameters()):
            nn.init.zeros_(weight)
        self.funnel = nn.Linear(task.classes, FEATURES) if head == "funnel" else nn.Identity()
        self._cell_codes: Tensor | None = None

    def forget(self) -> None:
        """Call it when the anatomy has changed."""
        self._cell_codes = None

    def inputs(self, hints: Hints) -> Tensor:
        """(voxels, entry width): position, and the usual and the voted classes as mixed codes."""
        anatomy = self.anatomy
        with torch.autocast(self.codes.device.type, enabled=False):
            if self._cell_codes is None or self._cell_codes.device != self.codes.device:
                self._cell_codes = _mixed(self.codes, anatomy.classes, anatomy.shares)
            parts = [
                hints.points * (4 / anatomy.side) - 2,
                _mixed(self._cell_codes, *anatomy.corners(hints.points)),
            ]
            if hints.votes.shape[1]:
                parts.append(embedding_bag(hints.votes.int(), self.codes, mode="mean"))
        entered: Tensor = self.entry(torch.cat(parts, 1))
        return entered

    def features(self, outputs: Tensor) -> Tensor:
        """From the network's (..., channels) outputs to what `logits` takes."""
        with torch.autocast(outputs.device.type, enabled=False):
            features: Tensor = self.funnel(outputs.float())
        return features

    def logits(self, outputs: Tensor, hints: Hints) -> Tensor:
        """From (voxels, features) to (voxels, classes). Untrained, a head gives the opinions."""
        with torch.autocast(outputs.device.type, enabled=False):
            opinions = [self.anatomy.shares_at(hints.points).add_(_LEAST_USUAL_SHARE).log_()]
            if atlases := hints.votes.shape[1]:
                voted, votes = torch.full_like(opinions[0], _LEAST_VOTED_SHARE), hints.votes.long()
                opinions.append(voted.scatter_(1, votes, 1 / atlases, reduce="add").log_())
            trusts = self.trust(outputs) + 1 / len(opinions)
            logits: Tensor = self.head(outputs)
            for trust, opinion in zip(trusts.split(1, 1), opinions, strict=True):
                logits = logits.addcmul(trust, opinion)
        return logits


def _mixed(table: Tensor, rows: Tensor, weights: Tensor) -> Tensor:
    return embedding_bag(rows, table, mode="sum", per_sample_weights=weights)
