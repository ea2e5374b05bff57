"""Makes degraded copies of test scans, and turns the labels of a rotated one back."""

from dataclasses import dataclass, replace

from atlasbench.data.cases import CheckedFile, Scan
from atlasbench.data.sources import source_image, source_labels
from atlasbench.imaging.degradations import degraded, draw_turn, turned, with_room_to_turn
from atlasbench.imaging.resampling import resample_labels
from atlasbench.imaging.volumes import Grid, LabelMap, Volume
from atlasbench.stages.job import Job, Worker
from atlasbench.stages.predictions import stored_prediction
from atlasbench.store import Entry, digest
from atlasbench_registry import Floats

ROTATION = "rotation"


@dataclass(frozen=True)
class Degrade(Job):
    """Degrades one file of a case, whose first image is `scan`.

    The file's content seeds it, so every method, repeat and run meets the same copy.
    """

    stage = "prepare"
    file: CheckedFile
    stress: str
    scan: CheckedFile
    is_mask: bool = False

    @property
    def copy(self) -> CheckedFile:
        """What later stages read in place of the file."""
        return replace(self.file, fingerprint=self.key, copy=self.key, grid=self._grid)

    @property
    def expected_memory(self) -> int:
        x, y, z = self._grid.shape
        return 2**30 + 100 * x * y * z

    @property
    def _grid(self) -> Grid:
        """A stripped brain may be cropped tightly. Other scans keep their field of view."""
        if self.stress == ROTATION and self.scan.shows == "brain":
            return with_room_to_turn(self.file.grid, _turn_of(self.scan))
        return self.file.grid

    def inputs(self) -> object:
        return self.file.fingerprint, self.stress, self.scan.fingerprint, self.is_mask

    def compute(self, worker: Worker) -> Entry:
        store, grid = worker.store, self._grid.canonical()
        if self.is_mask:
            place = Grid(grid.shape, _turn_of(self.scan) @ grid.affine)
            copy = Volume(
                resample_labels(source_labels(self.file, store), place).array, grid.affine
            )
        elif self.stress == ROTATION:
            copy = turned(source_image(self.file, store), _turn_of(self.scan), grid)
        else:
            seed = _seed(self.file, self.stress)
            copy = degraded(source_image(self.file, store), self.stress, seed)
        return Entry({"array": copy.array, "affine": copy.affine})

    def __str__(self) -> str:
        return f"degrading {self.file.path} by {self.stress}"


@dataclass(frozen=True)
class TurnBack(Job):
    """Brings the prediction for a rotated copy onto the grid of its `scan`."""

    stage = "predict"
    prediction: str
    scan: CheckedFile

    def inputs(self) -> object:
        return self.prediction, self.scan.fingerprint

    def compute(self, worker: Worker) -> Entry:
        predicted = stored_prediction(worker.store, self.prediction)
        moved = LabelMap(predicted.array, _turn_of(self.scan) @ predicted.affine)
        labels = resample_labels(moved, self.scan.grid.canonical())
        return Entry({"labels": labels.array, "affine": labels.affine})

    def __str__(self) -> str:
        return f"turning back the labels of {self.scan.path}"


def under_stress(scan: Scan, stress: str) -> tuple[Scan, list[Degrade]]:
    """The case with degraded images and its own true labels, and the jobs that make them."""
    image = Degrade(scan.image, stress, scan.image)
    contrasts = {name: Degrade(file, stress, scan.image) for name, file in scan.contrasts.items()}
    jobs, mask = [image, *contrasts.values()], scan.mask
    if mask and stress == ROTATION:
        jobs.append(Degrade(mask, stress, scan.image, is_mask=True))
        mask = jobs[-1].copy
    copies = {name: job.copy for name, job in contrasts.items()}
    return replace(scan, image=image.copy, mask=mask, contrasts=copies), jobs


def _turn_of(scan: CheckedFile) -> Floats:
    return draw_turn(scan.grid, _seed(scan, ROTATION))


def _seed(file: CheckedFile, stress: str) -> int:
    return int(digest(file.fingerprint, stress)[:8], 16)
