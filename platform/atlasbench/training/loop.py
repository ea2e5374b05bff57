"""Trains a network for a budget of steps or minutes, and keeps its best validated weights."""

import copy
import hashlib
import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from atlasbench.errors import WorkError
from atlasbench.imaging.metrics import mean_dice
from atlasbench.io.versions import cpu_name
from atlasbench.spec.keys import TrainingSpec
from atlasbench.store.facts import TrainingFacts
from atlasbench.training.channel import TrainingStoppedError, validation_scores
from atlasbench.training.checkpoints import Checkpoints
from atlasbench.training.ranks import Ranks
from atlasbench.training.sampling import PatchSampler, Source
from atlasbench_registry import Example
from atlasbench_registry.network import Batch, Network, Step
from atlasbench_registry.precision import autocast, fastest_dtype

_CURVE_POINTS = 50
_CHECKPOINT_SECONDS = 60


@dataclass
class History:
    """What a resumed training needs besides its module and optimizers."""

    steps: int = 0
    seconds: float = 0.0
    data_seconds: float = 0.0
    validations: int = 0
    validation_seconds: float = 0.0
    best_dice: float = -1.0
    best_weights: dict[str, Tensor] = field(default_factory=dict)
    curves: list[tuple[str, int, float]] = field(default_factory=list)


class TrainingLoop:
    """One network's training.

    Each step is seeded by its number and rank: a resumed training repeats an undisturbed one.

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
        self.sources = [Source.of(each, network.channels(each.case)) for each in training]
        torch.manual_seed(network.task.seed)
        network.move_to(device)
        self.ranks = Ranks(device)
        self.ranks.share_batch_norm(network.module)
        self.optimizers = network.optimizers()
        self.objectives = {
            name: self.ranks.averaging_gradients(network.loss, _weights_of(optimizer))
            for name, optimizer in self.optimizers.items()
        }
        for optimizer in self.optimizers.values():
            for group in optimizer.param_groups:
                group["initial_lr"] = group["lr"]
        scaled = fastest_dtype(device) == torch.float16
        self.scaler = torch.amp.GradScaler(device.type, enabled=scaled)
        self.history = History()
        self.losses: defaultdict[str, list[Tensor]] = defaultdict(list)

    def run(self) -> TrainingFacts:
        """Train, leave the best weights in the network, and return the facts of the training."""
        self._resume()
        history = self.history
        started = time.perf_counter() - history.seconds
        shown_at = saved_at = history.seconds
        while history.validations < self.spec.validations:
            before = self._progress()
            self.step(before)
            history.seconds = self.ranks.from_first(time.perf_counter() - started)
            progress = self._progress()
            if int(progress * _CURVE_POINTS) > int(before * _CURVE_POINTS):
                self._record_losses()
            validating = int(progress * self.spec.validations) > history.validations
            if validating:
                history.validations = int(progress * self.spec.validations)
                self._validate()
                history.seconds = self.ranks.from_first(time.perf_counter() - started)
            if progress < 1 and (validating or history.seconds - saved_at > _CHECKPOINT_SECONDS):
                self._checkpoint()
                saved_at = history.seconds
            if validating or history.seconds - shown_at > 1:
                self._answer_driver(progress)
                shown_at = history.seconds
        self.ranks.average_buffers(self.network.module)
        if history.best_weights:
            self.network.module.load_state_dict(history.best_weights)
        return self._facts()

    def step(self, progress: float) -> None:
        network = self.network
        rng = np.random.default_rng([network.task.seed, self.history.steps, self.ranks.own])
        torch.manual_seed(int(rng.integers(2**63)))
        batch, labels = self._draw_batch(rng)
        network.module.train()
        for name, optimizer in self.optimizers.items():
            step = Step(progress, name)
            for group in optimizer.param_groups:
                group["lr"] = group["initial_lr"] * network.learning_rate_factor(step)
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

    def _draw_batch(self, rng: np.random.Generator) -> tuple[Batch, Tensor]:
        start = time.perf_counter()
        drawn = rng.integers(len(self.sources), size=self.network.params.batch_size)
        samplers = (PatchSampler(self.sources[i], self.spec.augment, rng) for i in drawn)
        batches, labels = zip(*map(self.network.sample, samplers), strict=True)
        joined = Batch.join(batches).to(self.device), torch.cat(labels).to(self.device)
        self.history.data_seconds += time.perf_counter() - start
        return joined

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
        start, network, history = time.perf_counter(), self.network, self.history
        self.ranks.average_buffers(network.module)
        scores = [
            mean_dice(example.labels, network.predict(example.case), network.task.classes)
            for example in self.validation[self.ranks.own :: self.ranks.count]
        ]
        dice = self.ranks.total(sum(scores)) / len(self.validation)
        history.curves.append(("validation_dice", history.steps, dice))
        if dice >= history.best_dice:
            history.best_dice = dice
            history.best_weights = copy.deepcopy(network.module.state_dict())
        if self.checkpoints.report:
            self.checkpoints.report({"validation_dice": dice, "steps": history.steps})
        history.validation_seconds = self.ranks.from_first(time.perf_counter() - start)

    def _answer_driver(self, progress: float) -> None:
        channel, told_to_stop = self.checkpoints.channel, False
        if channel and self.ranks.own == 0:
            channel.report(progress, validation_scores(self.history.curves))
            told_to_stop = progress < 1 and channel.told_to_stop()
        if self.ranks.from_first(told_to_stop):
            self._checkpoint()
            raise TrainingStoppedError

    def _stateful(self) -> dict[str, Any]:
        optimizers = {f"optimizer/{name}": each for name, each in self.optimizers.items()}
        return {"module": self.network.module, "scaler": self.scaler, **optimizers}

    def _checkpoint(self) -> None:
        states = {name: part.state_dict() for name, part in self._stateful().items()}
        buffers = self.ranks.gather(dict(self.network.module.named_buffers()))
        if self.ranks.own == 0:
            self.checkpoints.save({"history": vars(self.history), "buffers": buffers, **states})

    def _resume(self) -> None:
        if state := self.checkpoints.latest():
            self.history = History(**state["history"])
            for name, part in self._stateful().items():
                part.load_state_dict(state[name])
            # Between validations, each rank keeps batch statistics of its own.
            self.network.module.load_state_dict(state["buffers"][self.ranks.own], strict=False)

    def _facts(self) -> TrainingFacts:
        on_gpu = self.device.type == "cuda"
        device = torch.cuda.get_device_name(self.device) if on_gpu else cpu_name()
        precision = str(fastest_dtype(self.device)).removeprefix("torch.")
        times = f"{self.ranks.count} × " if self.ranks.count > 1 else ""
        return {
            "seconds": self.history.seconds,
            "data_seconds": self.history.data_seconds,
            "steps": self.history.steps,
            "workers": self.ranks.count,
            "weights_by_rank": self.ranks.gather(_fingerprint(self.network.module)),
            "curves": self.history.curves,
            "parameters": sum(weight.numel() for weight in self.network.module.parameters()),
            "hardware": f"{times}{device}, {torch.get_num_threads()} threads, {precision}",
        }


def _weights_of(optimizer: torch.optim.Optimizer) -> list[nn.Parameter]:
    return [p for group in optimizer.param_groups for p in group["params"] if p.requires_grad]


def _fingerprint(module: nn.Module) -> str:
    hashed = hashlib.sha256()
    for tensor in (*module.parameters(), *module.buffers()):
        hashed.update(tensor.detach().cpu().float().numpy().tobytes())
    return hashed.hexdigest()[:16]
