"""Training on several workers."""

import os

import psutil
import pytest
import ray
import torch
from ray.dashboard.utils import get_address_for_submission_client
from torch import nn

import atlasbench
from atlasbench.cluster.schedule.capacity import Placement
from atlasbench.cluster.schedule.trainings import Training
from atlasbench.spec.keys import TrainingSpec
from atlasbench.stages.train import TrainingJob
from atlasbench.store import Entry, Store
from atlasbench.training.ranks import Ranks
from builders import TINY_NETWORK, stored_keys, write_spec
from tiny import tiny_params

PHANTOM = {"dataset": {"phantom": {"cases": 6, "size": 20}}, "split": {"folds": 3, "run": [0]}}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "budget"),
    [("unet", {"steps": 6}), ("fcn-se-gan", {"minutes": 0.05}), ("ohsr-unet", {"steps": 6})],
)
def test_on_ray_two_workers_end_with_equal_weights(shared_ray, home, tmp_path, name, budget):
    methods, training = [{"name": name, "params": tiny_params(name)}], {"workers": 2, **budget}
    atlasbench.run(
        write_spec(tmp_path, methods, atlases={"count": 2}, training=training, **PHANTOM)
    )
    (key,) = stored_keys(home.store, "train")
    facts = Store(home.store).facts(key, dict)
    first, second = facts["weights_by_rank"]
    assert (first, facts["workers"]) == (second, 2)
    assert facts["steps"] > 1


@pytest.mark.slow
def test_on_ray_registration_takes_the_cpus_that_training_leaves(shared_ray, home, tmp_path):
    methods = [{"name": "unet", "params": TINY_NETWORK}, "majority-vote"]
    atlasbench.run(write_spec(tmp_path, methods, training={"minutes": 0.1, "cpus": 1}, **PHANTOM))
    registered, trained = (
        max(path.stat().st_mtime for path in home.store.glob(f"v1/{stage}/*/*.npz"))
        for stage in ("register", "train")
    )
    assert registered < trained


@pytest.mark.slow
@pytest.mark.parametrize(
    ("budget", "ends"), [({"steps": 99}, False), ({"steps": 100}, True), ({"minutes": 1}, True)]
)
def test_on_ray_a_long_trainings_process_ends_with_it(shared_ray, tmp_path, budget, ends):
    class NotesItsProcess(TrainingJob):
        spec, is_placed_whole = TrainingSpec(**budget), True

        def inputs(self):
            return budget

        def compute(self, worker):
            return Entry(facts={"pid": os.getpid()})

    job, store = NotesItsProcess(), Store(tmp_path)
    store.require_writable()
    training = Training(job, store, Placement(1, 1, gpu=False))
    training.finished.result()
    training.close()
    pid = store.facts(job.key, dict)["pid"]
    processes = [each for each in psutil.process_iter() if each.pid == pid]
    _, alive = psutil.wait_procs(processes, 60 if ends else 2)
    assert bool(alive) != ends


def test_on_ray_gpus_that_are_not_there_are_refused_before_any_work(
    shared_ray, home, tmp_path, command
):
    methods = ["majority-vote", {"name": "unet", "params": TINY_NETWORK}]
    spec = write_spec(tmp_path, methods, training={"workers": 4, "device": "gpu"}, **PHANTOM)
    code, _, err = command("run", spec)
    assert (code, stored_keys(home.store, "prepare")) == (2, [])
    assert "method 'unet': training asks for 4 GPUs" in err
    assert "the cluster has 0 GPUs" in err


def test_on_ray_workers_look_for_no_other_cluster(shared_ray):
    address = ray.get(ray.remote(get_address_for_submission_client).remote(None))
    assert address == "http://127.0.0.1:9"


@pytest.mark.parametrize(
    ("device", "batch", "layer"),
    [("cuda", 1, nn.SyncBatchNorm), ("cuda", 2, nn.BatchNorm3d), ("cpu", 1, nn.BatchNorm3d)],
)
def test_batch_norm_is_synchronised_for_single_patches_on_gpus(device, batch, layer):
    ranks, module = Ranks(torch.device(device)), nn.Sequential(nn.Sequential(nn.BatchNorm3d(2)))
    ranks.count = 2
    ranks.share_batch_norm(module, batch)
    assert type(module[0][0]) is layer
