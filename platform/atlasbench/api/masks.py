"""Saves the brain masks that a run would find."""

from collections.abc import Mapping
from contextlib import closing
from pathlib import Path

from atlasbench.backends.preparation import Preparation
from atlasbench.benchmark.planning import make_plan, read_spec
from atlasbench.data.layouts.companions import MASK_ENDING
from atlasbench.errors import InputError
from atlasbench.imaging.formats import write_volume
from atlasbench.io.files import file_name
from atlasbench.io.home import Home, PathLike
from atlasbench.io.progress import Display
from atlasbench.stages.prepare.scans import found_mask
from atlasbench.stages.runners import LocalRunner
from atlasbench.store import Store


def save_masks(
    spec: PathLike,
    output: PathLike,
    *,
    data: PathLike | None = None,
    overrides: Mapping[str, object] | None = None,
    home: PathLike | None = None,
) -> list[Path]:
    """Write the mask of each whole head among stripped training scans, as its first fold finds it.

    `dataset.mask_folder` reads them back. A file that is there already is kept.

    >>> atlasbench.save_masks("spec.yaml", "masks")
    []
    """
    loaded, has_spec = read_spec(spec, data, overrides, state := Home.find(home))
    plan = make_plan(loaded, state, has_spec=has_spec)
    if Path(output).is_file():
        raise InputError(f"{output} is a file. Give a folder for the masks.")
    runner, work = LocalRunner(Store(state.store)), plan.on(plan.methods[0], plan.folds[0])
    learns = work.configured.backend.learns
    preparation = Preparation.like(work.training_side, work.prepare, learns=learns)
    heads = (scan for scan in plan.dataset.scans.values() if scan.image.shows == "head")
    jobs = {scan.id: job for scan in heads if (job := preparation.first_step(scan)).guide}
    if jobs:
        runner.run("prepare", preparation.example_jobs(work.training_side))
        preparation.with_typical(runner)
    paths = [Path(output, f"{file_name(case)}{MASK_ENDING}.nii.gz") for case in jobs]
    with closing(Display().bar("find brains", len(jobs))) as bar:
        for number, (path, job) in enumerate(zip(paths, jobs.values(), strict=True), 1):
            if not path.exists():
                runner.run("prepare", [job])
                mask = found_mask(runner.store, job)
                assert mask
                write_volume(mask, path, like=job.file.path)
            bar.show(number)
    return paths
