"""learned-fusion as a plugin. `docs/learned-fusion.md` has the evidence for its parts."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from pydantic import Field, PositiveInt

from atlasbench_methods.fusion.joint import JointLabelFusion, JointParams
from atlasbench_methods.learned.chooser import Weights, logits
from atlasbench_methods.learned.evidence import Evidence, Poll, log_shares
from atlasbench_methods.learned.votes import rank_by_logits
from atlasbench_registry import (
    Case,
    Example,
    Floats,
    Labels,
    Needs,
    Params,
    Probabilistic,
    Probabilities,
    Ranking,
)
from atlasbench_registry.kernels import in_slabs

_VOXELS_AT_ONCE, _VOXELS_TO_LEARN_FROM = 4096, 600_000
# One atlas leaves nothing to weigh, and what is learnt from it does worse than jlf.
_FEWEST_ATLASES, _FEWEST_VOXELS = 2, 100
# A voxel is drawn by its structure's size to the minus this.
_DRAWING_POWER = 0.2


class LearnedParams(Params):
    rounds: int = Field(2, ge=1, le=4)
    """Each has a network of its own, and takes the result of the one before as the vote."""
    steps: PositiveInt = 2000
    """Of each round's training. Each learns from 1,024 voxels."""
    favour_small: float = Field(0.1, ge=0, le=1)
    """A candidate's probability is weighted by its structure's size to the minus this."""

    prediction_only = frozenset({"favour_small"})


class LearnedFusion(Probabilistic):
    """A tiny network chooses among each voxel's candidates. It learns from the atlases alone."""

    name = "learned-fusion"
    needs = Needs(atlases="deformable", examples=24)
    takes_contrasts = True
    params: LearnedParams
    rounds: list[Weights]

    def fit(self, training: Sequence[Example], validation: Sequence[Example]) -> None:
        from atlasbench_methods.learned.learning import Lessons, learnt_weights

        random = np.random.default_rng(self.task.seed)
        count = _VOXELS_TO_LEARN_FROM // len(training)
        self.rounds = []
        for _ in range(self.params.rounds):
            # By index, so that one example is freed before the next is read.
            found = (self._lessons(training[n], count, random) for n in range(len(training)))
            parts = [part for part in found if part]
            if sum(len(part[0]) for part in parts) < _FEWEST_VOXELS:
                break
            lessons = Lessons(*map(np.concatenate, zip(*parts, strict=True)))
            self.rounds.append(learnt_weights(lessons, self.params.steps, self.task.seed))

    def save(self, folder: Path) -> None:
        for number, weights in enumerate(self.rounds):
            np.savez(folder / f"round-{number}.npz", **weights._asdict())

    def load(self, folder: Path) -> None:
        self.rounds = []
        for file in sorted(folder.glob("round-*.npz")):
            with np.load(file) as saved:
                self.rounds.append(
                    Weights(**{name: saved[name].astype(np.float32, "C") for name in saved})
                )

    def predict_probabilities(self, case: Case) -> Probabilities:
        if not self.rounds:
            self.notes["fused_by"] = "jlf, since there were too few atlases to learn from"
            return JointLabelFusion(JointParams(), self.task).predict_probabilities(case)
        poll = self._polled(case, self.rounds[:-1])
        fused, box = np.zeros(case.image.shape, np.int16), poll.scene.box
        fused[box] = poll.vote.classes[..., 0]
        is_open = np.zeros(fused.shape, bool)
        is_open[box].flat[poll.voxels] = True
        chosen = _chosen(poll, self.rounds[-1], self.params.favour_small)
        return Probabilities.over(fused, np.flatnonzero(is_open), chosen)

    def _polled(self, case: Case, rounds: Sequence[Weights]) -> Poll:
        poll = Poll.of(case, self.task.classes)
        for weights in rounds:
            poll = poll.revised(_chosen(poll, weights))
        return poll

    def _lessons(
        self, example: Example, count: int, random: np.random.Generator
    ) -> tuple[Floats | Labels, ...]:
        if len(example.case.atlases.ids) < _FEWEST_ATLASES:
            return ()
        poll = self._polled(example.case, self.rounds)
        truths = example.labels[poll.scene.box].take(poll.voxels)
        sizes = np.bincount(example.labels[poll.scene.box].ravel(), minlength=self.task.classes)
        odds = np.maximum(sizes, 1.0) ** -_DRAWING_POWER
        chances = odds[truths]
        drawn = random.random(len(truths)) * chances.sum() < count * chances
        evidence = Evidence(poll, poll.voxels[drawn])
        features, classes = evidence[:], evidence.candidates.classes
        is_true = (classes == truths[drawn, None]) & (features.shares > 0)
        # With the odds of being drawn in its prior, it learns the probabilities of all voxels.
        priors = log_shares(features.shares) + np.log(odds, dtype=np.float32)[classes]
        priors[features.shares == 0] = -1e4
        return tuple(each[is_true.any(1)] for each in (*features, priors, is_true.argmax(1)))


def _chosen(poll: Poll, weights: Weights, favour_small: float = 0) -> Ranking:
    """The open voxels' candidates with their probabilities."""
    evidence, found = Evidence(poll, poll.voxels), Ranking.blank(len(poll.voxels))

    def choose(start: int, stop: int) -> None:
        for first in range(start, stop, _VOXELS_AT_ONCE):
            part = slice(first, min(first + _VOXELS_AT_ONCE, stop))
            scores = logits(weights, evidence[part]) - favour_small * evidence.log_sizes[part]
            rank_by_logits(scores, *evidence.candidates.part(part), *found.part(part))

    in_slabs(choose, len(poll.voxels))
    return found
