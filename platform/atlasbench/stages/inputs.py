"""What a method is built from and fed with, as references into the store."""

import math
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from atlasbench.imaging.classes import class_type, to_classes
from atlasbench.plugins.finding import PicklesPluginFile
from atlasbench.spec.keys import TrainingRecipe
from atlasbench.stages.atlases.warped import WITHOUT_IMAGE, unpack_classes, unpack_image
from atlasbench.stages.prepare.scans import stored_image
from atlasbench.store import Store
from atlasbench.training.whole_brain import WHOLE_BRAIN_VERSION
from atlasbench_registry import Atlases, Case, Example, Method, Params, Shape, Task
from atlasbench_registry.provenance import source_hash
from atlasbench_registry.threads import thread_count


@dataclass(frozen=True)
class CaseInput:
    """Store keys of a prepared image, and of each atlas, by id, warped onto it. No true labels."""

    id: str
    image: str
    atlases: tuple[tuple[str, str], ...]
    contrasts: str | None = None


@dataclass(frozen=True)
class ExampleInput:
    case: CaseInput
    labels: str


@dataclass(frozen=True)
class MethodSetup(PicklesPluginFile):
    """What a method is built from on one fold. `ids[c]` is the user's label id of class `c`.

    `recipe` is a network's. `file_hashes` stand for the files that its parameters name.
    """

    method: type[Method]
    params: Params
    task: Task
    ids: tuple[int, ...]
    recipe: TrainingRecipe = "own"
    file_hashes: Mapping[str, str] = field(default_factory=dict)

    @property
    def recipe_version(self) -> int:
        return 0 if self.recipe == "own" else WHOLE_BRAIN_VERSION

    def identity(self) -> object:
        """For store keys."""
        code = self.method.name, source_hash(self.method), self.recipe, self.recipe_version
        params = self.params.model_dump(mode="json"), dict(self.file_hashes)
        return code, params, asdict(self.task), self.ids

    @property
    def expected_memory(self) -> int:
        """A rough count of the bytes that a process takes with one case and its atlases."""
        libraries = 2**30 if self.method.kind() in ("network", "program") else 2**29
        scans = self.task.atlas_count + len(self.task.contrasts)
        learns_to_fuse = bool(self.method.needs.examples)
        return libraries + math.prod(self.task.shape) * (60 + 100 * learns_to_fuse + 8 * scans)

    def for_training(self) -> "MethodSetup":
        fields = type(self.params).model_fields
        # Under a recipe, validation has the spec's windows.
        unseen = self.params.prediction_only - ({"overlap"} if self.recipe != "own" else set())
        defaults = {name: fields[name].default for name in unseen}
        return replace(self, params=self.params.model_copy(update=defaults))

    def instantiate(self) -> Method:
        method = self.method(self.params, self.task)
        if self.recipe == "own":
            return method
        from atlasbench.training.whole_brain.choice import with_recipe
        from atlasbench_registry.network import Network

        assert isinstance(method, Network)
        return with_recipe(method)

    def load_case(self, store: Store, wanted: CaseInput) -> Case:
        image = stored_image(store, wanted.image)
        atlases = self._load_atlases(store, wanted, image.grid.shape)
        case = Case(wanted.id, image.array, image.grid.spacing, atlases)
        if wanted.contrasts:
            return replace(case, contrasts=store.get(wanted.contrasts).arrays["contrasts"])
        return case

    def _load_atlases(self, store: Store, wanted: CaseInput, shape: Shape) -> Atlases:
        if not wanted.atlases:
            return Atlases.none(shape)
        ids, keys = zip(*wanted.atlases, strict=True)
        with_images = self.method.needs.atlas_images
        images = np.empty((len(keys) * with_images, *shape), np.float32)
        labels = np.zeros((len(keys), *shape), class_type(len(self.ids)))

        def load(index: int) -> None:
            arrays = store.get(keys[index], None if with_images else WITHOUT_IMAGE).arrays
            if with_images:
                unpack_image(arrays, images[index])
            unpack_classes(arrays, self.ids, labels[index])

        with ThreadPoolExecutor(thread_count()) as pool:
            list(pool.map(load, range(len(keys))))
        return Atlases(ids, images, labels)

    def load_example(self, store: Store, wanted: ExampleInput) -> Example:
        labels = to_classes(store.get(wanted.labels).arrays["labels"], self.ids)
        return Example(self.load_case(store, wanted.case), labels)


@dataclass(frozen=True)
class StoredExamples(Sequence[Example]):
    """Examples that are read from the store each time that one is asked for."""

    setup: MethodSetup
    store: Store
    inputs: Sequence[ExampleInput]

    def __len__(self) -> int:
        return len(self.inputs)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return replace(self, inputs=self.inputs[index])
        return self.setup.load_example(self.store, self.inputs[index])

    def without_atlases(self) -> "StoredExamples":
        bare = [replace(each, case=replace(each.case, atlases=())) for each in self.inputs]
        return replace(self, inputs=bare)
