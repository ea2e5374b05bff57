"""Has another program segment scans, and takes its label maps as predictions."""

import math
import os
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from atlasbench.errors import InputError, WorkError
from atlasbench.imaging.classes import to_ids, with_ids_changed
from atlasbench.imaging.formats import read_labels
from atlasbench.imaging.resampling import resample_labels
from atlasbench.imaging.volumes import Grid, LabelMap
from atlasbench.io.programs import Usage, program_error, run_program
from atlasbench.io.versions import cpu_name
from atlasbench.plugins.programs.program import Call, Program, Workplace
from atlasbench.stages.inputs import MethodSetup
from atlasbench.stages.job import Job, Worker
from atlasbench.stages.programs.files import Images, images_key, write_images
from atlasbench.stages.states import State, unpack_state
from atlasbench.store import Entry
from atlasbench.store.facts import PredictionFacts
from atlasbench_registry.provenance import source_hash

# Enough to share a slow start, and few enough to hold their label maps.
_MOST_SCANS_A_CALL, _MOST_VOXELS_A_CALL = 32, 5 * 10**7


@dataclass(frozen=True)
class RunProgram(Job):
    """One call of a program. It keeps each scan's label map in the program's own ids."""

    stage = "predict"
    setup: MethodSetup
    state: State | None
    case_ids: tuple[str, ...]
    scans: tuple[Images, ...]
    may_use_gpu: bool

    @property
    def uses_gpu(self) -> bool:
        return self.may_use_gpu

    @property
    def expected_memory(self) -> int:
        return program_memory(self.setup)

    def inputs(self) -> object:
        state = self.state and (self.state.key, self.state.digest)
        return program_key(self.setup, training=False), state, [*map(images_key, self.scans)]

    def compute(self, worker: Worker) -> Entry:
        program = program_of(self.setup)
        arrays: dict[str, Any] = {}
        with workplace(worker) as place:
            if self.state:
                unpack_state(worker.store, self.state, place.model)
            for number, images in enumerate(self.scans):
                write_images(
                    images, [place.image(number, c) for c in range(len(images))], worker.store
                )
            place.output().parent.mkdir()
            usage = call_in(place, program.prediction(place, len(self.scans)))
            for number, images in enumerate(self.scans):
                labels = _on_grid(program.result(place, number), images[0].grid, place)
                arrays |= {f"labels{number}": labels.array, f"affine{number}": labels.affine}
        return Entry(arrays, asdict(usage) | {"hardware": cpu_name()})

    def __str__(self) -> str:
        others = len(self.case_ids) - 1
        return f"segmenting {self.case_ids[0]}" + f" and {others} more" * bool(others)


@dataclass(frozen=True)
class TakeLabelMap(Job):
    """Gives one label map of a call the dataset's ids, so that new `changes` rerun no program.

    `changes` are pairs of the program's id and ours. Without any, a program that has learnt writes
    the classes of `ids`, and another writes `ids` themselves.
    """

    stage = "predict"
    case_id: str
    call: str
    number: int
    changes: tuple[tuple[int, int], ...]
    ids: tuple[int, ...]
    has_learnt: bool

    def inputs(self) -> object:
        return self.call, self.number, self.changes, self.ids, self.has_learnt

    def compute(self, worker: Worker) -> Entry:
        names = f"labels{self.number}", f"affine{self.number}"
        arrays = worker.store.get(self.call, names).arrays
        labels = LabelMap(*(arrays[name] for name in names))
        found = [label for label in labels.ids() if label]
        if self.changes:
            labels = LabelMap(with_ids_changed(labels.array, self.changes), labels.affine)
        elif self.has_learnt and max(found, default=0) >= len(self.ids):
            raise WorkError(
                f"the label map holds {max(found)}, but the training labels are 1 to "
                f"{len(self.ids) - 1}. Write those, or map its ids with params.ids."
            )
        elif self.has_learnt:
            labels = LabelMap(to_ids(labels.array, self.ids), labels.affine)
        if found and not self.changes and not {*labels.ids()} & {*self.ids[1:]}:
            raise WorkError(
                f"the label map holds {found[:10]}, and none is scored. Map them to "
                f"{[*self.ids[1:11]]} with params.ids."
            )
        return Entry({"labels": labels.array, "affine": labels.affine}, PredictionFacts(notes={}))

    def __str__(self) -> str:
        return f"reading the label map of {self.case_id}"


def program_jobs(
    setup: MethodSetup, state: State | None, scans: Mapping[str, Images], *, gpu: bool
) -> tuple[list[RunProgram], dict[str, TakeLabelMap]]:
    """The calls that segment some scans, and the job that then gives each its prediction."""
    program, cases, calls, taken = program_of(setup), list(scans), [], {}
    largest = max(math.prod(images[0].grid.shape) for images in scans.values())
    most = min(_MOST_SCANS_A_CALL, _MOST_VOXELS_A_CALL // largest) * program.takes_many_scans
    size = math.ceil(len(cases) / math.ceil(len(cases) / max(most, 1)))
    changes = tuple(sorted(program.label_ids().items()))
    for own in (cases[start : start + size] for start in range(0, len(cases), size)):
        calls.append(RunProgram(setup, state, (*own,), (*(scans[case] for case in own),), gpu))
        for number, case in enumerate(own):
            taken[case] = TakeLabelMap(case, calls[-1].key, number, changes, setup.ids, bool(state))
    return calls, taken


def program_of(setup: MethodSetup) -> Program:
    program = setup.instantiate()
    assert isinstance(program, Program)
    return program


def program_memory(setup: MethodSetup) -> int:
    return program_of(setup).memory() or setup.expected_memory


def program_key(setup: MethodSetup, *, training: bool) -> object:
    program = program_of(setup)
    seed = setup.task.seed if program.draws(setup.params) else None
    script = setup.file_hashes.get("train" if training else "predict")
    return (
        program.name,
        source_hash(setup.method),
        program.identity(training=training),
        script,
        seed,
    )


@contextmanager
def workplace(worker: Worker, **budget: Any) -> Iterator[Workplace]:
    # A container may leave files that only root can remove.
    with tempfile.TemporaryDirectory(prefix="program-", ignore_cleanup_errors=True) as folder:
        place = Workplace(Path(folder), worker.cpus, bool(worker.gpu), **budget)
        place.model.mkdir()
        yield place


def call_in(place: Workplace, call: Call, meanwhile: Callable[[], None] = lambda: None) -> Usage:
    # Apptainer and Singularity pass on only variables with their prefix, if told to contain all.
    names = (f"{prefix}CUDA_VISIBLE_DEVICES" for prefix in ("", "APPTAINERENV_", "SINGULARITYENV_"))
    is_chosen = not place.gpu or "CUDA_VISIBLE_DEVICES" in os.environ
    variables = {**call.variables} | (dict.fromkeys(names, place.gpu_ids) if is_chosen else {})
    limits: dict[str, Any] = {"minutes": call.minutes, "cpus": place.cpus}
    return run_program(
        call.arguments, place.folder, variables=variables, meanwhile=meanwhile, **limits
    )


def _on_grid(path: Path, grid: Grid, place: Workplace) -> LabelMap:
    """Its header places it: FreeSurfer's tools write on a grid of their own."""
    if not path.exists():
        raise program_error(f"the program wrote no {path.relative_to(place.folder)}", place.folder)
    try:
        labels = read_labels(path, on_doubt=lambda _: None)
    except InputError as error:
        raise WorkError(f"the program's output cannot be used: {error}") from error
    placed = resample_labels(labels.ordered_like(grid), grid)
    before, after = (math.prod(m.grid.spacing) * (m.array > 0).sum() for m in (labels, placed))
    if after < 0.9 * before:
        raise WorkError(
            f"by its header, {1 - after / before:.0%} of the program's label map lies outside the "
            f"scan: it has {labels.grid}, and the scan {grid}. Have it keep the scan's header."
        )
    return placed
