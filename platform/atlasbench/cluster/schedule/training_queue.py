"""Asks Ray for the networks' trainings, and follows them."""

from collections.abc import Callable
from functools import partial

from atlasbench.cluster.schedule.autoscaler import Scouts
from atlasbench.cluster.schedule.capacity import Capacity, Placement, Room
from atlasbench.cluster.schedule.ledger import Ledger
from atlasbench.cluster.schedule.requests import Post, Work
from atlasbench.cluster.schedule.trainings import Training
from atlasbench.errors import InputError
from atlasbench.stages.job import Job
from atlasbench.stages.train import TrainingJob


class TrainingQueue:
    """A fixed cluster is given the trainings that it has room for, and one that grows all."""

    def __init__(self, ledger: Ledger, post: Post, scouts: Scouts) -> None:
        self._ledger, self._post, self._scouts = ledger, post, scouts
        self._trainings: dict[Work, Training] = {}

    @property
    def placements(self) -> set[Placement]:
        return {training.placement for training in self._trainings.values()}

    def room_left(self, capacity: Capacity) -> tuple[Room, bool]:
        """Also whether a training for which there is room has yet to start."""
        left, is_due = Room(capacity.cpus, capacity.gpus), False
        for training in sorted(self._trainings.values(), key=lambda each: not each.progress):
            if min(after := left.minus(training.placement)) >= 0:
                left, is_due = after, is_due or not training.progress
        return left, is_due

    def fill(self, capacity: Capacity, last_lane: float, takes_gpu: Callable[[Job], bool]) -> None:
        """A training must leave room for the tasks of earlier lanes, so that those finish first."""
        (left, _), spare = self.room_left(capacity), Room(0, 0)
        for request in self._ledger.open_requests():
            if request.lane > last_lane:
                return
            if not request.is_training:
                spare = Room(1, max(spare.gpus, takes_gpu(request.jobs[0])))
            elif (work := request.next_waiting()) and (wanted := self._wanted(work, capacity)):
                after = left.minus(wanted)
                if capacity.may_grow or (after.cpus >= spare.cpus and after.gpus >= spare.gpus):
                    self._start(work, wanted, capacity)
                    left = after

    def look(self) -> None:
        for work, training in self._trainings.items():
            if progress := training.look():
                self._warn_of_cuda(work, training)
                for request in work.requests:
                    if request.bar:
                        request.bar.show(min(progress.done, 0.99))
                    if request.on_scores:
                        request.on_scores(list(progress.scores))
                    if request.watcher:
                        request.watcher.training_goes_on(progress)

    def withdraw_unfit(self, capacity: Capacity) -> None:
        """On a fixed cluster it is then placed anew. An autoscaler has had its last word."""
        for work, training in list(self._trainings.items()):
            if not (capacity.holds(training.placement) or training.look()):
                training.withdraw()
                if capacity.may_grow:
                    self._ledger.end(work, capacity.refusal(self._trainings.pop(work).placement))

    def cancel(self, *, wait: bool) -> None:
        for training in self._trainings.values():
            training.stop()
        for training in self._trainings.values() if wait else ():
            training.wait()

    def _wanted(self, work: Work, capacity: Capacity) -> Placement | None:
        """None if it waits for a new kind of node, or has been refused."""
        job = work.job
        assert isinstance(job, TrainingJob)
        if capacity.may_grow and self._awaits_a_node(job, capacity):
            self._ledger.say_once(f"{job} waits for the autoscaler to add a node")
            return None
        try:
            placement = capacity.place(job.spec)
        except InputError as error:
            self._ledger.end(work, error)
            return None
        return capacity.with_memory(placement, max(work.memory, job.expected_memory))

    def _awaits_a_node(self, job: TrainingJob, capacity: Capacity) -> bool:
        device, say = job.spec.device, self._ledger.say_once
        least = Placement(1, job.spec.cpus or 1, gpu=device == "gpu")
        if device == "auto" and not capacity.gpus:
            if capacity.autoscaler == 1:
                say("networks train on CPUs. For GPUs from autoscaler v1, set training.device: gpu")
            elif self._scouts.send(Placement(1, 1, gpu=True)):
                return True
            else:
                say("networks train on CPUs, since the autoscaler can add no node with a GPU")
        return not capacity.holds(least) and self._scouts.send(least)

    def _start(self, work: Work, placement: Placement, capacity: Capacity) -> None:
        assert isinstance(work.job, TrainingJob)
        if not capacity.holds(placement):
            self._ledger.say_once(f"{work.job} waits for the autoscaler: it asks for {placement}")
        self._ledger.begin(work, work.requests[0])
        training = self._trainings[work] = Training(work.job, self._ledger.store, placement)
        training.finished.add_done_callback(
            lambda _: self._post(partial(self._settle, work, training))
        )

    def _settle(self, work: Work, training: Training) -> None:
        training.close()
        self._warn_of_cuda(work, training)
        if self._trainings.pop(work, None):
            saved = training.progress.saved if training.progress else 0
            self._ledger.settle(work, training.finished.exception(), training.placement, saved)

    def _warn_of_cuda(self, work: Work, training: Training) -> None:
        if training.progress and training.progress.lacks_cuda:
            self._ledger.say_once(
                f"warning: {work.job} runs on the CPU: it was given a GPU, but PyTorch there has "
                "no CUDA. See `atlasbench doctor`."
            )
