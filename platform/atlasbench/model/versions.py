"""The code that a model was fitted with, and whether today's is the same."""

from collections.abc import Iterator

from pydantic import BaseModel

from atlasbench.io.versions import library_version
from atlasbench.registration.engines import ENGINES
from atlasbench.spec.keys import AtlasSpec
from atlasbench.stages.inputs import MethodSetup
from atlasbench.store import digest
from atlasbench.training.whole_brain import WHOLE_BRAIN_VERSION
from atlasbench_registry import Method
from atlasbench_registry.provenance import source_hash


class Versions(BaseModel):
    """The versions of all that decides a model's results. A recipe or engine of 0 is none.

    Without the version of `atlasbench`, the hash may be of another kind and the engine is unknown.
    """

    atlasbench: str
    source_hash: str
    recipe: int
    registration: int

    @classmethod
    def today(cls, setup: MethodSetup, atlases: AtlasSpec | None) -> "Versions":
        return cls(
            atlasbench=library_version("atlasbench"),
            source_hash=source_hash(setup.method),
            recipe=setup.recipe_version,
            registration=ENGINES[atlases.registration].version[0] if atlases else 0,
        )

    def changes(self, today: "Versions", method: str) -> Iterator[str]:
        """What is not as it was, each as the start of a sentence."""
        if self.source_hash != today.source_hash:
            yield f"the code of '{method}' {'has' if self.atlasbench else 'may have'} changed"
        if self.recipe != today.recipe:
            yield "the whole-brain recipe has changed"
        if self.atlasbench and self.registration != today.registration:
            yield "the registration of atlases has changed"


def code_digest(method: type[Method], engine: str, recipe: str) -> str:
    """Of today's method, its registration's `engine` if it has one, and its training recipe."""
    registration = ENGINES[engine].version[0] if engine in ENGINES else 0
    return digest(source_hash(method), registration, WHOLE_BRAIN_VERSION * (recipe != "own"))[:12]
