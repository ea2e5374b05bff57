import pickle
from types import SimpleNamespace

import pytest
from ray import exceptions
from ray.train.v2._internal import exceptions as internal
from ray.train.v2.api.exceptions import ControllerError, WorkerGroupError

from atlasbench.cluster.schedule.losses import NoRoomError, is_loss, note_loss
from atlasbench.cluster.schedule.requests import Work
from atlasbench.cluster.schedule.trainer import in_our_terms

CRASH = exceptions.WorkerCrashedError()
BROKEN_LINK = RuntimeError("[gloo/transport/tcp/pair.cc:534] Connection closed by peer")


def group(*errors):
    return WorkerGroupError("", dict(enumerate(errors)))


@pytest.mark.parametrize(
    ("error", "lost"),
    [
        (group(internal.WorkerHealthCheckTimeoutError("")), True),
        (group(internal.WorkerHealthCheckFailedError("", exceptions.ActorDiedError())), True),
        (ControllerError(internal.WorkerGroupStartupFailedError("its node died")), True),
        (group(BROKEN_LINK), True),
        (group(RuntimeError("NCCL error: remote process exited")), True),
        (group(BROKEN_LINK, ZeroDivisionError()), False),
        (group(RuntimeError("CUDA out of memory")), False),
    ],
)
def test_ray_trains_lost_workers_are_told_from_a_methods_errors(error, lost):
    assert is_loss(pickle.loads(pickle.dumps(in_our_terms(error)))) == lost


def test_waiting_for_resources_is_no_loss():
    error = in_our_terms(ControllerError(internal.WorkerGroupStartupTimeoutError(2)))
    assert (type(error), is_loss(error)) == (NoRoomError, False)


@pytest.fixture
def work():
    return Work(SimpleNamespace(expected_memory=100))


def test_a_training_that_keeps_saving_outlives_any_number_of_losses(work):
    assert not any(note_loss(work, CRASH, 100, saved=step / 100) for step in range(1, 100))


def test_three_crashes_at_one_checkpoint_end_it(work):
    endings = [note_loss(work, CRASH, 100, saved=0.5) for _ in range(3)]
    assert [bool(each) for each in endings] == [False, False, True]


def test_nodes_that_leave_are_not_the_jobs_fault(work):
    assert not any(note_loss(work, exceptions.NodeDiedError(""), 100) for _ in range(10))
    assert work.memory == 0


def test_after_running_out_of_memory_it_asks_for_more(work):
    note_loss(work, exceptions.OutOfMemoryError(""), 300)
    assert work.memory == 1200
