"""Builds the common reference of aligned scans, chained registrations and chosen atlases."""

from dataclasses import dataclass

import numpy as np

from atlasbench.imaging.volumes import Image
from atlasbench.registration.engines import ENGINES, Pair, align_pair
from atlasbench.stages.job import Job, Worker
from atlasbench.stages.prepare.scans import stored_image
from atlasbench.store import Entry

TEMPLATE_SCANS = 10


@dataclass(frozen=True)
class BuildTemplate(Job):
    """The mean of prepared `images` on the first one's grid, sharpened by one deformable round.

    A target's error in meeting the template is shared by all its atlases and never votes out, so
    the template must be typical, which one scan seldom is.
    """

    stage = "register"
    images: tuple[str, ...]

    def inputs(self) -> object:
        return self.images, ENGINES["fast"].version

    def compute(self, worker: Worker) -> Entry:
        images = [stored_image(worker.store, key) for key in self.images]
        template = images[0]
        for engine in ("fast-affine", "fast"):
            warped = [align_pair(Pair(template, image), engine).image for image in images]
            template = Image(np.mean(warped, 0), template.affine)
        return Entry({"image": template.array, "affine": template.affine})

    def __str__(self) -> str:
        return "building the template"
