"""Rough times of jobs, from their sizes. The rates were measured on a core without bf16."""

import math

from atlasbench.model.step_costs import step_operations
from atlasbench.stages.atlases.register import Registration
from atlasbench.stages.inputs import MethodSetup
from atlasbench.stages.job import Job
from atlasbench.stages.predict import Predict
from atlasbench.stages.train import Train
from atlasbench_registry.threads import thread_count

_OPERATIONS_A_CORE_SECOND = 4e10
_SECONDS_A_STEP_BESIDES = 0.04
# Assumed: no GPU has been measured.
_SECONDS_A_STEP_ON_A_GPU = 0.15
_MOST_USEFUL_CORES = 8
# Core-seconds for a million voxels of tissue.
_REGISTERING, _FUSING_AN_ATLAS, _RUNNING_A_NETWORK, _ANY_OTHER = 0.35, 0.14, 9, 1.2
_SECONDS_A_JOB, _SECONDS_TO_LEARN_A_FUSION = 0.04, 20


def step_seconds(setup: MethodSetup, *, gpu: bool) -> float:
    if gpu:
        return _SECONDS_A_STEP_ON_A_GPU
    cores = min(thread_count(), _MOST_USEFUL_CORES)
    return _SECONDS_A_STEP_BESIDES + step_operations(setup) / (cores * _OPERATIONS_A_CORE_SECOND)


def job_seconds(job: Job, voxels: float, *, gpu: bool) -> float:
    """Its share of a run's time on all of this machine's cores. `voxels` are a scan's tissue."""
    if isinstance(job, Train) and job.is_network:
        steps, minutes = job.spec.steps or 0, job.spec.minutes
        return 60 * minutes if minutes else steps * step_seconds(job.setup, gpu=gpu)
    rate = _REGISTERING if isinstance(job, Registration) else _ANY_OTHER
    if isinstance(job, Train) and job.setup.method.needs.examples:
        # It goes twice through its examples, on one core.
        rate = 2 * len(job.training) * _FUSING_AN_ATLAS * job.setup.task.atlas_count
        return _SECONDS_TO_LEARN_A_FUSION + rate * voxels / 1e6
    if isinstance(job, Predict):
        rate = _FUSING_AN_ATLAS * job.setup.task.atlas_count
        rate += _RUNNING_A_NETWORK * (job.setup.method.kind() == "network" and not gpu)
    return (_SECONDS_A_JOB + rate * voxels / 1e6) / thread_count()


def worded(seconds: float) -> str:
    minutes = math.ceil(seconds / 60)
    return (
        f"{minutes} minute{'s' * (minutes > 1)}" if minutes < 120 else f"{minutes / 60:.0f} hours"
    )
