"""Gives a prepared scan the contrast of the training scans."""

from contextlib import suppress
from dataclasses import dataclass

from atlasbench.errors import WorkError
from atlasbench.imaging.intensities import normalise
from atlasbench.registration.recognition import recognise_brain, recognise_view
from atlasbench.stages.job import Job, Worker
from atlasbench.stages.prepare.scans import stored_image
from atlasbench.store import Entry
from atlasbench.store.facts import PreparedFacts, TypicalScanFacts


@dataclass(frozen=True)
class Redraw(Job):
    """`image` and `typical` are store keys. If nothing is recognised, the scan stays as it is."""

    stage = "prepare"
    version = 2
    case_id: str
    image: str
    typical: str

    def inputs(self) -> object:
        return self.image, self.typical

    def compute(self, worker: Worker) -> Entry:
        image, typical = (stored_image(worker.store, key) for key in (self.image, self.typical))
        facts = PreparedFacts(difference="")
        shows = worker.store.facts(self.typical, TypicalScanFacts)["shows"]
        with suppress(WorkError):
            if shows == "brain":
                found = recognise_brain(image, typical, has_skull=False)
            else:
                found = recognise_view(image, typical)
            image, facts["difference"] = normalise(found.redrawn), found.difference
        return Entry({"image": image.array, "affine": image.affine}, facts)

    def __str__(self) -> str:
        return f"redrawing {self.case_id}"
