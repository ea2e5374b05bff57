"""Launches the training loop with Ray Train."""

import tempfile
import threading
from concurrent.futures import Future, wait
from contextlib import suppress
from dataclasses import replace

import ray.train
from ray.train.v2.api.data_parallel_trainer import DataParallelTrainer

from atlasbench.progress import Bar
from atlasbench.stages.job import Worker
from atlasbench.stages.train import Train


def train_with_ray(job: Train, worker: Worker, bar: Bar) -> None:
    """Checkpoints live in the store, so Ray Train's own folder is only scratch."""
    # As bytes, so that Ray Train's controller passes the job on without importing PyTorch.
    pickled = ray.cloudpickle.dumps((job, worker))
    with tempfile.TemporaryDirectory(prefix="atlasbench-train-") as scratch:
        # Not TorchTrainer: its process group listens on every interface, and one worker needs none.
        trainer = DataParallelTrainer(
            lambda: _perform(pickled),
            scaling_config=ray.train.ScalingConfig(
                num_workers=1, use_gpu=worker.gpu, resources_per_worker={"CPU": worker.cpus}
            ),
            run_config=ray.train.RunConfig(name=job.key.replace("/", "-"), storage_path=scratch),
        )
        finished: Future[object] = Future()

        def fit() -> None:
            try:
                finished.set_result(trainer.fit())
            except BaseException as error:
                finished.set_exception(error)

        # On the main thread, Ray Train would take over Ctrl-C and exit with 0.
        threading.Thread(target=fit, daemon=True).start()
        shown = 0.0
        while not wait([finished], timeout=0.5).done:
            with suppress(FileNotFoundError):
                progress = min(worker.store.facts(job.progress_key)["progress"], 0.99)
                bar.advance(progress - shown)
                shown = progress
        finished.result()
        bar.advance(1 - shown)


def _perform(pickled: bytes) -> None:
    job, worker = ray.cloudpickle.loads(pickled)
    job.perform(replace(worker, report=ray.train.report))
