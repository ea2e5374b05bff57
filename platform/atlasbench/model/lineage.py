"""Which scans a model has learnt from, and the model that a training starts from."""

from typing import Annotated, Any

from pydantic import BaseModel, StringConstraints

from atlasbench.data.checks.same_people import anatomies_of
from atlasbench.stages.prepare.scans import stored_image
from atlasbench.store import Store, digest

Key = Annotated[str, StringConstraints(pattern=r"^\w+/\w+$")]


class Lineage(BaseModel):
    """What a model has learnt from, through any chain of fine-tunings.

    `hashes` tell copies of its scans and label maps. `anatomies` are store entries that tell their
    people in other scans too. Those of its own `prepared` scans are made only when it is exported
    or started from. Unless it `is_whole`, the model may have learnt from others.
    """

    hashes: list[str] = []
    anatomies: list[Key] = []
    prepared: list[Key] = []
    is_whole: bool = False

    def after(self, start: "Lineage") -> "Lineage":
        return Lineage(
            hashes=sorted({*self.hashes, *start.hashes}),
            anatomies=sorted({*self.anatomies, *start.anatomies}),
            prepared=self.prepared,
            is_whole=self.is_whole and start.is_whole,
        )

    def within(self, store: Store) -> "Lineage":
        """Without the anatomies that the store has lost."""
        kept = [key for key in self.anatomies if store.has(key)]
        is_whole = self.is_whole and kept == self.anatomies
        return self.model_copy(update={"anatomies": kept, "is_whole": is_whole})

    def with_own_anatomies(self, typical: str | None, store: Store) -> "Lineage":
        """Of those of its prepared scans that the store has."""
        found, added = [key for key in self.prepared if typical and store.has(key)], []
        if typical and found:
            added.append(key := f"check/{digest('anatomies', typical, found)}")
            if not store.has(key):
                scans = (stored_image(store, each) for each in found)
                store.put(key, anatomies_of(stored_image(store, typical), scans))
        own = Lineage(anatomies=added, is_whole=found == self.prepared)
        return own.after(self)


class Start(BaseModel):
    """What `training.start_from` named. `weights` is a store key, and `title` holds no path."""

    title: str
    method: str
    params: dict[str, Any]
    class_names: tuple[str, ...]
    weights: str
    lineage: Lineage
