"""Brings a case's further contrasts onto the grid of its prepared image."""

from dataclasses import dataclass

import numpy as np

from atlasbench.data.cases import CheckedFile
from atlasbench.imaging.intensities import LEAST_BLANK_SHARE, normalise
from atlasbench.imaging.resampling import Transform, resample_image
from atlasbench.imaging.volumes import Image
from atlasbench.stages.job import Job, Worker
from atlasbench.stages.prepare.scans import corrected, stored_grid_in_scan, stored_image
from atlasbench.store import Entry


@dataclass(frozen=True)
class PrepareContrasts(Job):
    """The headers place them. Each is blank where `image` is, and is normalised by itself."""

    stage = "prepare"
    files: tuple[CheckedFile, ...]
    image: str
    n4: bool

    def inputs(self) -> object:
        return [file.fingerprint for file in self.files], self.image, self.n4

    def compute(self, worker: Worker) -> Entry:
        first = stored_image(worker.store, self.image).array
        grid, blank = stored_grid_in_scan(worker.store, self.image), first == first.min()
        inside = ~blank | (blank.mean() < LEAST_BLANK_SHARE)
        channels = []
        for file in self.files:
            scan = corrected(file, worker.store, n4=self.n4)
            seen = inside & Transform.between(grid, scan.grid).covered(scan.grid.shape)
            values = np.where(seen, resample_image(scan, grid).array, scan.array.min())
            channels.append(normalise(Image(values, grid.affine)).array)
        return Entry({"contrasts": np.stack(channels)})

    def __str__(self) -> str:
        return f"preparing {self.files[0].path}"
