"""Drives nnU-Net in its own environment, which need not have atlasbench.

It trains for a budget, in place of 1,000 epochs, with a plan that fits the device.
"""

import json
import os
import random
import shutil
import sys
import time
from importlib.metadata import version
from pathlib import Path
from types import SimpleNamespace
from typing import Any

_CURVE_POINTS = 50
_CHECKPOINT_SECONDS = 60
_STEPS_A_VALIDATION_BATCH = 25
# On hippocampus crops, the first keeps the planner's patch and gives a batch of 2.
_TARGET_GB_ON_A_CPU, _PLANNERS_TARGET_GB = 0.3, 8


def train(job: SimpleNamespace) -> None:
    import torch

    trainer = _trainer(job, _plan_and_preprocess(job))
    trainer.initialize()
    parts = {"network": _network_of(trainer), "optimizer": trainer.optimizer}
    parts |= {"scaler": trainer.grad_scaler} if trainer.grad_scaler else {}
    state: dict[str, Any] = {"steps": 0, "seconds": 0.0, "validations": 0, "curves": []}
    if Path(job.checkpoint).is_file():
        saved = torch.load(job.checkpoint, map_location=trainer.device, weights_only=True)
        state = saved["state"]
        for name, part in parts.items():
            part.load_state_dict(saved[name])
    trainer.on_train_start()

    def save() -> None:
        states = {name: part.state_dict() for name, part in parts.items()}
        torch.save(states | {"state": state}, f"{job.checkpoint}.partial")
        Path(f"{job.checkpoint}.partial").replace(job.checkpoint)

    _warm_up(job, trainer)
    _train_for_the_budget(job, trainer, state, save)
    trainer.on_train_end()
    _keep_model(job, trainer)


def predict(job: SimpleNamespace) -> None:
    from nnunetv2.inference.predict_from_raw_data import nnUNetPredictor

    predictor = nnUNetPredictor(device=_device(job), allow_tqdm=False)
    predictor.initialize_from_trained_model_folder(job.model, (0,))
    reader = predictor.plans_manager.image_reader_writer_class()
    for images, output in zip(job.images, job.outputs, strict=True):
        predictor.predict_single_npy_array(
            *reader.read_images(images), output_file_truncated=output.removesuffix(".nii.gz")
        )


def _plan_and_preprocess(job: SimpleNamespace) -> dict[str, Any]:
    from nnunetv2.experiment_planning import plan_and_preprocess_api as steps

    steps.extract_fingerprints([1], num_processes=job.cpus, verbose=False, show_progress_bar=False)
    name = steps.plan_experiments([1], job.planner, job.memory_target_gb or _memory_target_gb(job))
    folder = Path(os.environ["nnUNet_preprocessed"], Path(job.data).name)  # noqa: SIM112
    plans: dict[str, Any] = json.loads((folder / f"{name}.json").read_text())
    if job.configuration not in plans["configurations"]:
        sys.exit(f"nnU-Net plans no {job.configuration} for these scans. Choose 3d_fullres.")
    steps.preprocess([1], name, [job.configuration], [job.cpus], show_progress_bar=False)
    (split,) = json.loads(Path(job.data, "splits_final.json").read_text())
    job.validates = bool(split["val"])
    # Its loader needs a validation case, even if none is ever scored.
    split["val"] = split["val"] or split["train"][:1]
    (folder / "splits_final.json").write_text(json.dumps([split]))
    return plans


def _memory_target_gb(job: SimpleNamespace) -> float | None:
    """None leaves it to the planner."""
    import torch

    if _device(job).type == "cpu":
        return _TARGET_GB_ON_A_CPU
    own = torch.cuda.get_device_properties(0).total_memory / 2**30
    return own if own < _PLANNERS_TARGET_GB - 1 else None


def _trainer(job: SimpleNamespace, plans: dict[str, Any]) -> Any:
    import torch
    from nnunetv2.training.nnUNetTrainer.nnUNetTrainer import nnUNetTrainer
    from nnunetv2.training.nnUNetTrainer.variants.data_augmentation import nnUNetTrainerNoMirroring

    device = _device(job)
    # On a CPU, processes that augment would only take cores from the network.
    helpers = max(1, job.cpus - 1) if device.type == "cuda" else 0
    os.environ["nnUNet_n_proc_DA"] = str(helpers)  # noqa: SIM112
    torch.set_num_threads(1 if helpers else job.cpus)
    torch.backends.cudnn.benchmark = True
    _seed(job.seed)
    kind = nnUNetTrainer if job.mirror else nnUNetTrainerNoMirroring.nnUNetTrainerNoMirroring
    dataset = json.loads(Path(job.data, "dataset.json").read_text())
    return kind(plans | {"continue_training": False}, job.configuration, 0, dataset, device)


def _warm_up(job: SimpleNamespace, trainer: Any) -> None:
    """Starts its loaders and compiles its network, before the clock runs. It learns nothing."""
    import torch

    batch = next(trainer.dataloader_train)
    # Without an optimizer's step, and as its own training step runs it.
    trainer.network.train()
    with torch.autocast("cuda", enabled=trainer.device.type == "cuda"):
        targets = [each.to(trainer.device) for each in batch["target"]]
        loss = trainer.loss(trainer.network(batch["data"].to(trainer.device)), targets)
    loss.backward()
    trainer.optimizer.zero_grad()
    if job.validates:
        _dice(trainer, 1)


def _train_for_the_budget(
    job: SimpleNamespace, trainer: Any, state: dict[str, Any], save: Any
) -> None:
    started, saved_at, losses = time.perf_counter() - state["seconds"], state["seconds"], []
    facts = {"hardware": _hardware(trainer)}
    facts["parameters"] = sum(each.numel() for each in trainer.network.parameters())
    done = _share_done(job, state)
    while done < 1:
        _seed(job.seed, state["steps"])
        trainer.network.train()
        trainer.lr_scheduler.step(done * trainer.num_epochs)
        losses.append(float(trainer.train_step(next(trainer.dataloader_train))["loss"]))
        state["steps"] += 1
        state["seconds"] = time.perf_counter() - started
        before, done = done, _share_done(job, state, next_step=state["seconds"] / state["steps"])
        latest = ["loss/segmenter", state["steps"], sum(losses[-20:]) / len(losses[-20:])]
        if int(done * _CURVE_POINTS) > int(before * _CURVE_POINTS):
            state["curves"].append([*latest[:2], sum(losses) / len(losses)])
            losses.clear()
        if validating := int(done * job.validations) > state["validations"]:
            state["validations"] = int(done * job.validations)
            if job.validates:
                batches = state["steps"] // (_STEPS_A_VALIDATION_BATCH * state["validations"])
                state["curves"].append(["validation_dice", state["steps"], _dice(trainer, batches)])
        if done < 1 and (validating or state["seconds"] - saved_at > _CHECKPOINT_SECONDS):
            save()
            saved_at = state["seconds"]
        Path(f"{job.progress}.partial").write_text(
            json.dumps(state | facts | {"done": done, "latest": [latest]})
        )
        Path(f"{job.progress}.partial").replace(job.progress)


def _share_done(job: SimpleNamespace, state: dict[str, Any], next_step: float = 0) -> float:
    """A step can take long, so none is begun that would mostly lie beyond the budget."""
    if not job.minutes:
        return float(min(1, state["steps"] / job.steps))
    is_last = state["seconds"] + next_step / 2 >= job.minutes * 60
    return 1.0 if is_last and state["steps"] else float(state["seconds"] / (job.minutes * 60))


def _dice(trainer: Any, batches: int) -> float:
    """nnU-Net's pseudo Dice, on patches. It chooses nothing: the last weights are kept."""
    import numpy as np
    import torch

    trainer.network.eval()
    with torch.no_grad():
        count = min(max(batches, 1), trainer.num_val_iterations_per_epoch)
        found = [trainer.validation_step(next(trainer.dataloader_val)) for _ in range(count)]
    hit, extra, missed = (
        np.sum([each[name] for each in found], 0) for name in ("tp_hard", "fp_hard", "fn_hard")
    )
    sizes = 2 * hit + extra + missed
    return float(np.mean(2 * hit[sizes > 0] / sizes[sizes > 0])) if sizes.any() else 0.0


def _keep_model(job: SimpleNamespace, trainer: Any) -> None:
    """A folder that nnU-Net's own predictor opens, without the optimizer's state."""
    import torch

    for name in ("plans.json", "dataset.json"):
        shutil.copyfile(Path(trainer.output_folder_base, name), Path(job.model, name))
    final = torch.load(
        Path(trainer.output_folder, "checkpoint_final.pth"), map_location="cpu", weights_only=False
    )
    kept = ("network_weights", "init_args", "trainer_name", "inference_allowed_mirroring_axes")
    Path(job.model, "fold_0").mkdir()
    torch.save({name: final[name] for name in kept}, Path(job.model, "fold_0/checkpoint_final.pth"))


def _network_of(trainer: Any) -> Any:
    """On a GPU it is wrapped by `torch.compile`."""
    return getattr(trainer.network, "_orig_mod", trainer.network)


def _device(job: SimpleNamespace) -> Any:
    import torch

    if job.gpu and not torch.cuda.is_available():
        sys.exit("nnU-Net was given a GPU, but its PyTorch has no CUDA. Set training.device: cpu.")
    torch.set_num_threads(job.cpus)
    return torch.device("cuda" if job.gpu else "cpu")


def _hardware(trainer: Any) -> Any:
    import torch

    on_gpu = trainer.device.type == "cuda"
    where = torch.cuda.get_device_name() if on_gpu else f"{torch.get_num_threads()} threads"
    return f"nnU-Net {version('nnunetv2')}, PyTorch {torch.__version__}, {where}"


def _seed(*parts: int) -> None:
    import numpy as np
    import torch

    seed = int(np.random.SeedSequence([*parts, len(parts)]).generate_state(1)[0])
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    torch.manual_seed(seed)


if __name__ == "__main__":
    {"train": train, "predict": predict}[sys.argv[1]](SimpleNamespace(**json.loads(sys.argv[2])))
