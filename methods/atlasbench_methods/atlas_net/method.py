"""atlas-net as a plugin. `docs/atlas-net.md` has the evidence for each of its parts."""

import math
from dataclasses import replace
from typing import Annotated, Literal

import torch
from pydantic import Field, PositiveInt
from torch import Tensor, nn

from atlasbench_methods.atlas_net.device_priors import fuse_on_device
from atlasbench_methods.atlas_net.losses import candidate_loss
from atlasbench_methods.atlas_net.modules import AtlasMember, Ballot, ImageMember
from atlasbench_methods.atlas_net.priors import fuse
from atlasbench_registry import Case, Needs, Probabilities, Shape
from atlasbench_registry.muon import Muon
from atlasbench_registry.network import Batch, Network, NetworkParams, Sampler, Step
from atlasbench_registry.precision import autocast
from atlasbench_registry.probabilities import LIKELIEST
from atlasbench_registry.windows import Canvas, logits_in_windows

Member = Literal["atlas", "image"]
_MEMBERS = {"atlas": AtlasMember, "image": ImageMember}
_WINDOW_SIDE = 64
_PATCH_SIDE_IN_LARGE_SCANS = 32


class AtlasNetParams(NetworkParams):
    members: Annotated[tuple[Member, ...], Field(min_length=1)] | None = None
    """What each network sees. Unset: atlas, image, image; for large scans, atlas."""
    channels: PositiveInt = 16
    """Width of the first level; the next three are 2, 4 and 6 times as wide."""
    candidates: int = Field(4, ge=2)
    """How many of a voxel's likeliest classes it can be given."""
    muon: bool = True
    """Trains with Muon, in place of `optimizer`."""
    patch: tuple[PositiveInt, PositiveInt, PositiveInt] | None = None
    """Training patch in voxels. Unset: most of the median scan, or 32 a side in large scans."""
    learning_rate: float = Field(0.005, gt=0)
    weight_decay: float = Field(0.03, ge=0)
    foreground: float = Field(0.9, ge=0, le=1)


class AtlasNet(Network):
    """Small U-Nets that choose among the few labels that the atlases propose for each voxel."""

    name = "atlas-net"
    needs = Needs(atlases="deformable")
    params: AtlasNetParams
    size_multiple = 8

    @property
    def has_small_scans(self) -> bool:
        """One network soon learns small scans by heart, and is never done with large ones."""
        return math.prod(self.task.shape) <= _WINDOW_SIDE**3

    def build(self) -> nn.Module:
        usual = ("atlas", "image", "image") if self.has_small_scans else ("atlas",)
        kinds = (_MEMBERS[member] for member in self.params.members or usual)
        sizes, contrasts = (self.task.classes, self.params.channels), len(self.task.contrasts)
        return nn.ModuleList(kind(*sizes, contrasts=contrasts) for kind in kinds)

    def patch_shape(self) -> Shape:
        longest = _WINDOW_SIDE if self.has_small_scans else _PATCH_SIDE_IN_LARGE_SCANS
        # Rounded down, which leaves room to shift the patch.
        inside = (min(size - size % self.size_multiple, longest) for size in self.task.shape)
        return self.rounded(self.params.patch or tuple(max(size, 16) for size in inside))

    def window_shape(self, case: Case) -> Shape:
        return tuple(min(size, _WINDOW_SIDE) for size in self.rounded(case.image.shape))

    def sample(self, sampler: Sampler) -> tuple[Batch, Tensor]:
        batch, labels = super().sample(sampler)
        return self._fused(batch), labels

    def loss(self, batch: Batch, labels: Tensor, step: Step) -> Tensor:
        """Each member learns alone, so that their errors differ."""
        candidates, dice = (
            batch.atlas_labels.flatten(2).long().contiguous(),
            self.params.loss != "ce",
        )
        losses = [
            candidate_loss(logits, candidates, labels.flatten(1), self.task.classes, dice=dice)
            for logits in self._logits(batch)
        ]
        return torch.stack(losses).mean()

    def optimizers(self) -> dict[str, torch.optim.Optimizer]:
        if not self.params.muon:
            return super().optimizers()
        rate, decay = self.params.learning_rate, self.params.weight_decay
        return {"segmenter": Muon(self.module.parameters(), rate, decay)}

    def predict_probabilities(self, case: Case) -> Probabilities:
        found = Canvas(
            case.image.shape, min(self.params.candidates, self.task.classes), self.device
        )
        volume, window = self.whole_case(case), self.window_shape(case)
        tiling = window, (0, 0, 0), self.params.overlap, self._ranked, self.windows_at_once(window)
        self.module.eval()
        with torch.no_grad():
            for box, ranked in logits_in_windows(volume, *tiling):
                found.classes[box], found.shares[box] = ranked.movedim(0, -1).chunk(2, -1)
        return found.probabilities()

    def _fused(self, patches: Batch) -> Batch:
        """The prior takes the places of the image, the atlases' images and their labels."""
        sizes, priors = (self.task.classes, self.params.candidates), []
        for parts in zip(
            patches.image[:, 0], patches.atlas_images, patches.atlas_labels, strict=True
        ):
            if patches.image.is_cpu:
                image, images, labels = (part.numpy() for part in parts)
                prior = [*map(torch.from_numpy, fuse(image, images, labels, *sizes))]
            else:
                prior = [*fuse_on_device(*parts, *sizes)]
            priors.append(Batch(*(part[None] for part in prior)))
        fused, contrasts = Batch.join(priors), patches.image[:, 1 : self.task.scans]
        return replace(fused, image=torch.cat([fused.image, contrasts], 1))

    def _logits(self, fused: Batch) -> list[Tensor]:
        pairs = zip(fused.atlas_labels, fused.atlas_images, strict=True)
        ballots = [Ballot.of(*pair, self.task.classes) for pair in pairs]
        return [member(fused.image, ballots) for member in self.module.children()]

    def _ranked(self, windows: Batch) -> Tensor:
        """The channels are the likeliest classes, and then their probabilities.

        Where all atlases see no structure, no network runs.
        """
        kept = min(LIKELIEST, self.params.candidates, self.task.classes)
        shape = len(windows.image), kept, *windows.image.shape[2:]
        if not windows.atlas_labels.any():
            blank = windows.image.new_zeros(shape[0], 2 * kept, *shape[2:])
            blank[:, kept] = 1
            return blank
        fused = self._fused(windows)
        with autocast(self.device):
            beliefs = torch.stack(self._logits(fused.to(self.device))).softmax(2).mean(0)
        shares, places = (each.reshape(shape) for each in beliefs.topk(kept, 1))
        return torch.cat([fused.atlas_labels.gather(1, places).float(), shares.float()], 1)
