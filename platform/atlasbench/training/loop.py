"""Trains a network for a budget of steps or minutes, and keeps its best validated weights."""

import copy
import hashlib
import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, closing, nullcontext
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from atlasbench.errors import WorkError
from atlasbench.imaging.metrics import mean_dice
from atlasbench.io.clock import working_seconds
from atlasbench.io.versions import cpu_name
from atlasbench.spec.keys import TrainingSpec
from atlasbench.store.facts import TrainingFacts
from atlasbench.training.channel import Progress, TrainingStoppedError, validation_scores
from atlasbench.training.checkpoints import Checkpoints
from atlasbench.training.devices import tuned_convolutions
from atlasbench.training.feed import Feed
from atlasbench.training.ranks import Ranks, SharedClock
from atlasbench_registry import Example
from atlasbench_registry.network import Network, Step
from atlasbench_registry.precision import autocast, fastest_dtype

_CURVE_POINTS = 50
_LATEST_STEPS = 20
_CHECKPOINT_SECONDS = 60


@dataclass
class History:
    """What a resumed training needs besides its module and optimizers."""

    steps: int = 0
    seconds: float = 0.0
    validations: int = 0
    validation_seconds: float = 0.0
    best_dice: float = -1.0
    best_weights: dict[str, Tensor] = field(default_factory=dict)
    curves: list[tuple[str, int, float]] = field(default_factory=list)


class TrainingLoop:
    """One network's training.

    Each step is seeded by its number and rank: on a CPU, a resumed training repeats an
    undisturbed one.

    Every rank follows rank 0's clock, so all take the same branches and meet in each collective.
    """

    def __init__(
        self,
        network: Network,
        training: Sequence[Example],
        validation: Sequence[Example],
        spec: TrainingSpec,
        device: torch.device,
        checkpoints: Checkpoints,
    ) -> None:
        self.network, self.validation, self.spec = network, validation, spec
        self.device, self.checkpoints = device, checkpoints
        self.training, self.recipe = training, network.training_recipe
        torch.manual_seed(network.task.seed)
        self.recipe.move_to(device)
        self.ranks = Ranks(device)
        self.ranks.share_batch_norm(self.recipe.module, network.params.batch_size)
        self.optimizers = self.recipe.optimizers()
        self.objectives = {
            name: self.ranks.averaging_gradients(self.recipe.loss, _weights_of(optimizer))
            for name, optimizer in self.optimizers.items()
        }
        for optimizer in self.optimizers.values():
            for group in optimizer.param_groups:
                group["initial_lr"] = group["lr"]
        scaled = fastest_dtype(device) == torch.float16
        self.scaler = torch.amp.GradScaler(device.type, enabled=scaled)
        self.history, self.lacks_cuda, self._saved = History(), False, 0.0
        # They replace the training examples for the spec's `unlabelled_share` of the budget.
        self.first_examples: Sequence[Example] = ()
        self.time_limit: Callable[[], AbstractContextManager[None]] = nullcontext
        self.losses: defaultdict[str, list[Tensor]] = defaultdict(list)

    def run(self, without_atlases: Sequence[Example] | None = None) -> TrainingFacts:
        """Train, leave the best weights in the network, and return the facts of the training.

        `without_atlases` are the training examples in a form that is quicker to read.
        """
        self._resume()
        started = working_seconds() - self.history.seconds
        if not self.history.steps:
            self.recipe.study(without_atlases or self.training)
        if self.first_examples:
            with closing(self.feed(self.first_examples)) as feed:
                self._train(feed, started, until=self.spec.unlabelled_share)
        with closing(self.feed()) as feed:
            self._train(feed, started)
        self.ranks.average_buffers(self.recipe.module)
        if self.history.best_weights:
            self.recipe.module.load_state_dict(self.history.best_weights)
        return self._facts()

    def feed(self, examples: Sequence[Example] = ()) -> Feed:
        workers = torch.get_num_threads()
        return Feed(self.network, examples or self.training, self.spec, self.ranks.own, workers)

    def _train(self, feed: Feed, started: float, until: float = math.inf) -> None:
        history = self.history
        shown_at = saved_at = history.seconds
        clock = SharedClock(self.ranks, history.seconds)
        while history.validations < self.spec.validations and self._progress() < until:
            before = self._progress()
            with self.time_limit():
                self.step(feed, before)
            history.seconds = clock.after_a_step(working_seconds() - started)
            progress = self._progress()
            if int(progress * _CURVE_POINTS) > int(before * _CURVE_POINTS):
                self._record_losses()
            validating = int(progress * self.spec.validations) > history.validations
            if validating:
                history.validations = int(progress * self.spec.validations)
                self._validate()
                history.seconds = clock.after_a_pause(working_seconds() - started)
            if progress < 1 and (validating or history.seconds - saved_at > _CHECKPOINT_SECONDS):
                self._checkpoint()
                saved_at = history.seconds
            if validating or history.seconds - shown_at > 1:
                self._answer_driver(progress)
                shown_at = history.seconds

    def step(self, feed: Feed, progress: float) -> None:
        """It only queues work on a GPU, and waits for none."""
        network = self.network
        batch, labels = feed.batch(self.history.steps)
        self.recipe.module.train()
        for name, optimizer in self.optimizers.items():
            step = Step(progress, name)
            for group in optimizer.param_groups:
                group["lr"] = group["initial_lr"] * network.learning_rate_factor(step)
            with tuned_convolutions():
                with autocast(self.device):
                    loss = self.objectives[name](batch, labels, step)
                optimizer.zero_grad()
                self.scaler.scale(loss).backward(inputs=_weights_of(optimizer))
            self.scaler.step(optimizer)
            with torch.no_grad():
                network.after_step(step)
            self.losses[name].append(loss.detach().float())
        self.scaler.update()
        self.history.steps += 1

    def _progress(self) -> float:
        """A budget in minutes includes validation, so room is left for the last one."""
        history = self.history
        if self.spec.minutes is None:
            return min(1.0, history.steps / (self.spec.steps or 1))
        budget = self.spec.minutes * 60
        available = max(budget - 1.2 * history.validation_seconds, budget / 2)
        return min(1.0, history.seconds / available)

    def _record_losses(self) -> None:
        for name, losses in self.losses.items():
            loss = self.ranks.total(torch.stack(losses).mean().item()) / self.ranks.count
            if not np.isfinite(loss):
                raise WorkError(
                    f"the {name} loss is {loss} at step {self.history.steps}. "
                    "Lower params.learning_rate."
                )
            self.history.curves.append((f"loss/{name}", self.history.steps, loss))
        self.losses.clear()

    def _validate(self) -> None:
        if not self.validation:
            return
        start, history = working_seconds(), self.history
        self.ranks.average_buffers(self.recipe.module)
        own = range(self.ranks.own, len(self.validation), self.ranks.count)
        scores = [self._dice(self.validation[index]) for index in own]
        dice = self.ranks.total(sum(scores)) / len(self.validation)
        history.curves.append(("validation_dice", history.steps, dice))
        if dice >= history.best_dice:
            history.best_dice = dice
            history.best_weights = copy.deepcopy(self.recipe.module.state_dict())
        if self.checkpoints.report:
            self.checkpoints.report({"validation_dice": dice, "steps": history.steps})
        history.validation_seconds = self.ranks.from_first(working_seconds() - start)

    def _dice(self, example: Example) -> float:
        network = self.network
        with self.time_limit():
            return mean_dice(example.labels, network.predict(example.case), network.task.classes)

    def _answer_driver(self, progress: float) -> None:
        channel, told_to_stop = self.checkpoints.channel, False
        if channel and self.ranks.own == 0:
            curves, steps = self.history.curves, self.history.steps
            latest = [
                (f"loss/{name}", steps, torch.stack(losses[-_LATEST_STEPS:]).mean().item())
                for name, losses in self.losses.items()
            ]
            scores = validation_scores(curves)
            channel.report(Progress(progress, self._saved, scores, self.lacks_cuda, curves, latest))
            told_to_stop = progress < 1 and channel.told_to_stop()
        if self.ranks.from_first(told_to_stop):
            self._checkpoint()
            raise TrainingStoppedError

    def _stateful(self) -> dict[str, Any]:
        optimizers = {f"optimizer/{name}": each for name, each in self.optimizers.items()}
        return {"module": self.recipe.module, "scaler": self.scaler, **optimizers}

    def _checkpoint(self) -> None:
        states = {name: part.state_dict() for name, part in self._stateful().items()}
        buffers = self.ranks.gather_tensors(dict(self.recipe.module.named_buffers()))
        if self.ranks.own == 0:
            self.checkpoints.save({"history": vars(self.history), "buffers": buffers, **states})
        self._saved = self._progress()

    def _resume(self) -> None:
        if state := self.checkpoints.latest():
            self.history = History(**state["history"])
            for name, part in self._stateful().items():
                part.load_state_dict(state[name])
            # Between validations, each rank keeps batch statistics of its own.
            self.recipe.module.load_state_dict(state["buffers"][self.ranks.own], strict=False)
            self._saved = self._progress()

    def _facts(self) -> TrainingFacts:
        on_gpu = self.device.type == "cuda"
        device = torch.cuda.get_device_name(self.device) if on_gpu else cpu_name()
        precision = str(fastest_dtype(self.device)).removeprefix("torch.")
        times = f"{self.ranks.count} × " if self.ranks.count > 1 else ""
        return {
            "seconds": self.history.seconds,
            "steps": self.history.steps,
            "workers": self.ranks.count,
            "weights_by_rank": self.ranks.gather(_fingerprint(self.recipe.module)),
            "curves": self.history.curves,
            "parameters": sum(weight.numel() for weight in self.recipe.module.parameters()),
            "hardware": f"{times}{device}, {torch.get_num_threads()} threads, {precision}",
        }


def _weights_of(optimizer: torch.optim.Optimizer) -> list[nn.Parameter]:
    return [p for group in optimizer.param_groups for p in group["params"] if p.requires_grad]


def _fingerprint(module: nn.Module) -> str:
    hashed = hashlib.sha256()
    for tensor in (*module.parameters(), *module.buffers()):
        hashed.update(tensor.detach().cpu().float().numpy().tobytes())
    return hashed.hexdigest()[:16]
