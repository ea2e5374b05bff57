"""Brings a case's further contrasts onto the grid of its prepared image."""

from dataclasses import dataclass

import numpy as np

from atlasbench.data.cases import CheckedFile
from atlasbench.imaging.intensities import LEAST_BLANK_SHARE, normalise
from atlasbench.imaging.resampling import Transform, resample_image
from atlasbench.imaging.volumes import Image
from atlasbench.registration.rigid import motion_between
from atlasbench.stages.job import Job, Worker
from atlasbench.stages.prepare.scans import corrected, stored_grid_in_scan, stored_image
from atlasbench.store import Entry
from atlasbench.store.facts import ContrastsFacts


@dataclass(frozen=True)
class PrepareContrasts(Job):
    """Each is blank where `image` is, and is normalised by itself.

    They are registered rigidly onto the `first` scan. Without one, their headers place them.
    """

    stage = "prepare"
    files: tuple[CheckedFile, ...]
    image: str
    n4: bool
    first: CheckedFile | None

    def inputs(self) -> object:
        files = [file.fingerprint for file in self.files]
        return files, self.image, self.n4, self.first and self.first.fingerprint

    def compute(self, worker: Worker) -> Entry:
        store, prepared = worker.store, stored_image(worker.store, self.image).array
        grid, blank = stored_grid_in_scan(store, self.image), prepared == prepared.min()
        inside = ~blank | (blank.mean() < LEAST_BLANK_SHARE)
        first = self.first and corrected(self.first, store, n4=False)
        channels, moved = [], []
        for file in self.files:
            scan = corrected(file, store, n4=self.n4)
            motion = motion_between(first, scan) if first else np.eye(4)
            scan = Image(scan.array, np.linalg.solve(motion, scan.affine))
            seen = inside & Transform.between(grid, scan.grid).covered(scan.grid.shape)
            values = np.where(seen, resample_image(scan, grid).array, scan.array.min())
            channels.append(normalise(Image(values, grid.affine)).array)
            middle = grid.affine @ [*np.divide(grid.shape, 2), 1]
            moved.append(float(np.linalg.norm(motion @ middle - middle)))
        return Entry({"contrasts": np.stack(channels)}, ContrastsFacts(moved_mm=moved))

    def __str__(self) -> str:
        return f"preparing {self.files[0].path}"
