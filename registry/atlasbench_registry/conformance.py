"""What every method must do. `atlasbench methods check` runs it."""

import copy
import json
import tempfile
import traceback
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from operator import attrgetter
from pathlib import Path
from typing import TYPE_CHECKING, Literal, Protocol

import numpy as np

from atlasbench_registry.method import Method, Params
from atlasbench_registry.provenance import source_files
from atlasbench_registry.values import Case, Example, Labels, Task

if TYPE_CHECKING:
    from torch import Tensor

    from atlasbench_registry.network import Batch, Network


class Bench(Protocol):
    """What the platform lends the checks: a small task, and its own ways to train and predict."""

    task: Task

    def example(self, method: Method, index: int) -> Example:
        """With only what the method asked for. It learns from none with an index over 7."""

    def fitted(self, make: Callable[[], Method]) -> Method: ...

    def predict(self, method: Method, case: Case) -> Labels:
        """Raises if the result breaks the contract."""

    def dice(self, truth: Labels, predicted: Labels) -> float: ...

    def batch(self, network: "Network") -> "tuple[Batch, Tensor]": ...


@dataclass(frozen=True)
class Verdict:
    check: str
    status: Literal["passed", "failed", "not run"]
    explanation: str = ""


class NonconformanceError(Exception):
    """A method failed a check.

    The message says what was seen, and what to change.
    """


@dataclass
class Suite:
    """The checks of one method.

    `margin` is how far above chance the method's Dice must be.
    """

    method: type[Method]
    params: Params
    bench: Bench
    margin: float = 0.1

    def verdicts(self) -> Iterator[Verdict]:
        """The checks after the first two need those to pass."""
        kind, usable = self.method.kind(), True
        checks = {
            "it can be made" + " and trained" * (kind != "fusion"): lambda: self.fitted,
            "it returns a class for each voxel": self.returns_classes,
            "it leaves its input unchanged": self.leaves_its_input,
            "it gives the same answer twice": self.repeats_itself,
            "it is well above chance on a new scan": self.beats_chance,
            "it takes any size of scan": self.takes_any_size,
        }
        if kind != "fusion":
            checks["saving and loading keep its prediction"] = self.survives_saving
        if self.method.needs.atlases:
            checks["other atlases change its prediction"] = self.uses_its_atlases
        if kind == "network":
            checks["each weight has a gradient and one optimizer"] = self.trains_every_weight
            checks["no tensor is tied to the default device"] = self.follows_its_device
        for index, (title, check) in enumerate(checks.items()):
            verdict = self._verdict(title, check) if usable else Verdict(title, "not run")
            usable &= index > 1 or verdict.status == "passed"
            yield verdict

    @cached_property
    def fitted(self) -> Method:
        if reason := self._fresh().skip_reason():
            raise NonconformanceError(f"it says that it does not apply to the phantom: {reason}.")
        return self.bench.fitted(self._fresh)

    @cached_property
    def example(self) -> Example:
        return self.bench.example(self.fitted, 9)

    @cached_property
    def answer(self) -> Labels:
        return self._predict(self.fitted, self.example.case)

    def returns_classes(self) -> None:
        assert self.answer is not None
        try:
            json.dumps(self.fitted.notes)
        except TypeError as error:
            raise NonconformanceError(f"`notes` must hold what JSON can: {error}.") from None

    def leaves_its_input(self) -> None:
        before, after = self.example.case, copy.deepcopy(self.example.case)
        self.bench.predict(self.fitted, after)
        for name in ("image", "atlases.images", "atlases.labels"):
            part = attrgetter(name)
            _require(
                np.array_equal(part(before), part(after)),
                f"`predict` changed `case.{name}`, which validation uses again. Work on a copy.",
            )

    def repeats_itself(self) -> None:
        _require(
            np.array_equal(self._predict(self.fitted, self.example.case), self.answer),
            "two predictions of one case differ, so its score could not be repeated. "
            "Seed whatever is random with `self.task.seed`, inside `predict`.",
        )

    def beats_chance(self) -> None:
        truth = self.example.labels
        chance = self.bench.dice(truth.ravel(), np.random.default_rng(0).permutation(truth.ravel()))
        dice = self.bench.dice(truth, self.answer)
        _require(
            dice > chance + self.margin,
            f"its Dice on a phantom's two tissues is {dice:.2f}, where shuffled labels get "
            f"{chance:.2f}. Check the order of the axes, and that class 0 is background. If it "
            "only needs other settings for so small a task, give them with --set.",
        )

    def takes_any_size(self) -> None:
        for classes, shape in ((2, (5, 41, 9)), (283, (7, 6, 18))):
            names = tuple(map(str, range(classes)))
            # What a method learns in its own way belongs to the classes that it learnt.
            is_custom = self.method.kind() == "custom"
            method = self.fitted if is_custom else self._fresh(class_names=names)
            case = self.example.case
            sizes = zip(shape, case.image.shape, strict=True)
            x, y, z = np.ix_(*(np.arange(new) % old for new, old in sizes))
            labels = case.atlases.labels[:, x, y, z].astype(np.int16).clip(max=classes - 1)
            atlases = replace(case.atlases, images=case.atlases.images[:, x, y, z], labels=labels)
            try:
                self._predict(method, replace(case, image=case.image[x, y, z], atlases=atlases))
            except Exception as error:
                raise NonconformanceError(
                    f"with {method.task.classes} classes and a scan of {shape} voxels, "
                    f"{self._explained(error)} Take sizes from `case` and `self.task`; a network "
                    "that pools also sets `size_multiple`."
                ) from error

    def survives_saving(self) -> None:
        _require(
            np.array_equal(self._predict(self._reloaded(), self.example.case), self.answer),
            "a new instance predicts differently after `load`. Prediction runs in another "
            "process, so `save` must write all that `fit` learnt.",
        )

    def uses_its_atlases(self) -> None:
        others = self.bench.example(self.fitted, 8).case.atlases
        others = replace(others, labels=(others.labels + 1) % self.bench.task.classes)
        changed = self._predict(self.fitted, replace(self.example.case, atlases=others))
        _require(
            not np.array_equal(changed, self.answer),
            "it ignores the atlases that it asks for, whose registration is costly. "
            "Use `case.atlases` or a batch's `atlas_labels`, or remove `needs`.",
        )

    def trains_every_weight(self) -> None:
        from atlasbench_registry.network import Network, Step

        network = self._reloaded()
        assert isinstance(network, Network)
        (batch, labels), moved = self.bench.batch(network), []
        for name, optimizer in network.optimizers().items():
            owned = [w for g in optimizer.param_groups for w in g["params"] if w.requires_grad]
            optimizer.zero_grad()
            network.loss(batch, labels, Step(0.5, name)).backward(inputs=owned)
            # A bias before a norm has a gradient of 0, give or take rounding.
            moved += [id(w) for w in owned if w.grad is not None and (w.dim() < 2 or w.grad.any())]
        weights = network.module.named_parameters()
        idle = [name for name, w in weights if w.requires_grad and moved.count(id(w)) != 1]
        _require(
            not idle,
            f"{', '.join(idle[:5])} get no gradient, or belong to no optimizer or to two. That "
            "stalls training on several workers. Use them in the loss, or remove them.",
        )

    def follows_its_device(self) -> None:
        import torch

        from atlasbench_registry.network import Network, Step

        network = self._fresh()
        assert isinstance(network, Network)
        (batch, labels), names = self.bench.batch(network), list(network.optimizers())
        fix = "It would fail on a GPU: make new tensors with `device=self.device`."
        try:
            # A tensor that names no device lands on this one.
            with torch.device("meta"):
                losses = [network.loss(batch, labels, Step(0.5, name)) for name in names]
                hooks = attrgetter("predict", "predict_probabilities")
                if hooks(type(network)) == hooks(Network):
                    losses.append(network.forward(batch).sum())
        except Exception as error:
            raise NonconformanceError(f"{self._explained(error)} {fix}") from error
        _require(all(loss.device.type == "cpu" and loss.isfinite() for loss in losses), fix)

    def _fresh(self, **changes: tuple[str, ...]) -> Method:
        count = self.bench.task.atlas_count if self.method.needs.atlases else 0
        return self.method(self.params, replace(self.bench.task, atlas_count=count, **changes))  # type: ignore[arg-type]

    def _reloaded(self) -> Method:
        fresh = self._fresh()
        with tempfile.TemporaryDirectory(prefix="atlasbench-check-") as folder:
            self.fitted.save(Path(folder))
            fresh.load(Path(folder))
        return fresh

    def _predict(self, method: Method, case: Case) -> Labels:
        return self.bench.predict(method, copy.deepcopy(case))

    def _verdict(self, title: str, check: Callable[[], object]) -> Verdict:
        try:
            check()
        except NonconformanceError as error:
            return Verdict(title, "failed", str(error))
        except (Exception, SystemExit) as error:
            return Verdict(title, "failed", self._explained(error))
        return Verdict(title, "passed")

    def _explained(self, error: BaseException) -> str:
        """With the last line of the plugin's own code that led to it."""
        files = source_files(self.method).items()
        own = {str(path) for name, path in files if not name.startswith(f"{__package__}.")}
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename in own]
        place = "".join(f"{f.filename}, line {f.lineno}, in {f.name}: " for f in frames[-1:])
        return f"{place}{type(error).__name__}: {str(error).rstrip('.')}."


def _require(condition: object, explanation: str) -> None:
    if not condition:
        raise NonconformanceError(explanation)
