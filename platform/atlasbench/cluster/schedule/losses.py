"""Tells a lost worker from a method's own error, and decides whether to try again."""

from ray import exceptions

from atlasbench.cluster.schedule.requests import Work
from atlasbench.errors import WorkError

_ATTEMPTS = 3
# A node seldom leaves because of what runs on it.
_NODES_LOST_AS_ONE_CRASH = 5
_MEMORY_FACTOR = 4


class WorkerLostError(WorkError):
    """Ray Train lost a worker, or could not start one."""


class NoRoomError(WorkError):
    """Ray Train stopped waiting for resources. That is no fault."""


_NODE_LOST = (exceptions.NodeDiedError, exceptions.LocalRayletDiedError)
_LOST = (
    *_NODE_LOST,
    WorkerLostError,
    exceptions.WorkerCrashedError,
    exceptions.OutOfMemoryError,
    exceptions.RayActorError,
    exceptions.ObjectLostError,
    exceptions.TaskCancelledError,
)


def is_loss(cause: BaseException | None) -> bool:
    return isinstance(cause, _LOST)


def note_loss(work: Work, cause: BaseException, memory: int, saved: float = 0) -> WorkError | None:
    """Return the error to give up with, if any.

    The attempt had asked for `memory`. A training's latest checkpoint is at the progress `saved`.
    """
    if saved > work.saved:
        work.saved, work.losses = saved, 0
    node_left = isinstance(cause, _NODE_LOST) or getattr(cause, "preempted", False)
    work.losses += 1 if node_left else _NODES_LOST_AS_ONE_CRASH
    out_of_memory = isinstance(cause, exceptions.OutOfMemoryError)
    if out_of_memory or (not node_left and work.losses > _NODES_LOST_AS_ONE_CRASH):
        work.memory = _MEMORY_FACTOR * max(memory, work.job.expected_memory)
    if work.losses < _ATTEMPTS * _NODES_LOST_AS_ONE_CRASH:
        return None
    if node_left:
        return WorkError("its node was lost repeatedly, with no progress in between")
    if out_of_memory:
        return WorkError(f"it ran out of memory {_ATTEMPTS} times")
    return WorkError(f"its process died {_ATTEMPTS} times: it ran out of memory, or crashed")
