"""Phantoms with as many classes as a parcellated brain, and networks as a run would set them up."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from atlasbench.data.phantom import make_head
from atlasbench.imaging.classes import to_classes
from atlasbench.imaging.intensities import normalise
from atlasbench.model import choices
from atlasbench.model.recipes import chosen_params, whole_brain_form
from atlasbench.spec.keys import AugmentSpec
from atlasbench.stages.inputs import MethodSetup
from atlasbench_registry import Atlases, Case, Example, Ontology, Task
from atlasbench_registry.discovery import load_method
from atlasbench_registry.network import Network

_DEEP = (0, 2, 4, 17, 18, 53, 54)
_CORTEX = 3


@dataclass(frozen=True)
class Brains:
    """Heads of `size` voxels across, whose cortex is cut into `parcels`."""

    size: int
    parcels: int
    atlases: int

    @property
    def task(self) -> Task:
        names = tuple(map(str, range(len(_DEEP) + self.parcels)))
        paths = [(f"lobe {n // 16}", f"gyrus {n // 4}", name) for n, name in enumerate(names)]
        shape = _example(self, 0).labels.shape
        return Task(names, shape, (1.0, 1.0, 1.0), self.atlases, Ontology(((), *paths[1:])))

    def examples(self, network: Network, *numbers: int) -> list[Example]:
        def as_needed(example: Example) -> Example:
            given, needs = example.case.atlases, network.needs
            atlases = given if needs.atlas_images else replace(given, images=given.images[:0])
            atlases = atlases if needs.atlases else Atlases.none(example.labels.shape)
            return replace(example, case=replace(example.case, atlases=atlases))

        return [as_needed(_example(self, number)) for number in numbers]

    def setup(
        self, name: str, gpu_memory: int, own: dict[str, Any] | None = None
    ) -> tuple[MethodSetup, AugmentSpec]:
        """With no settings, or else with its `own` recipe and these parameters."""
        method = load_method(name)
        task = replace(self.task, atlas_count=self.atlases * bool(method.needs.atlases))
        params = method.params_model()(**own or {})
        setup = MethodSetup(method, params, task, tuple(range(task.classes)))
        if own is not None:
            return setup, AugmentSpec()
        at = choices.Situation(15, task.shape, task.spacing, gpu_memory)
        recipe = "own" if whole_brain_form(method) == "own" else "whole-brain"
        setup = replace(setup, params=chosen_params(setup, at), recipe=recipe)
        return setup, AugmentSpec(**choices.augmentation(at))


@cache
def _example(brains: Brains, number: int) -> Example:
    """A large one is a small one enlarged, which is quicker. Its atlases are itself, shifted."""
    times = -(-brains.size // 40)
    head, truth = make_head(brains.size // times, 0, number)
    x, y, z = np.indices(truth.array.shape) / np.reshape(truth.array.shape, (3, 1, 1, 1))
    parcel = ((x * 4).astype(int) * 8 + (y * 8).astype(int)) * 4 + (z * 4).astype(int)
    cortex = len(_DEEP) + parcel * brains.parcels // 128
    classes = np.where(truth.array == _CORTEX, cortex, to_classes(truth.array, _DEEP))
    image, labels = (
        volume.repeat(times, 0).repeat(times, 1).repeat(times, 2)
        for volume in (normalise(head).array, classes.astype(np.uint8))
    )
    shifts = np.random.default_rng(number).integers(-times, times + 1, (brains.atlases, 3))
    images, maps = (
        np.stack([np.roll(volume, by, (0, 1, 2)) for by in shifts]) for volume in (image, labels)
    )
    atlases = Atlases(tuple(map(str, range(brains.atlases))), images, maps)
    return Example(Case(str(number), image, (1.0, 1.0, 1.0), atlases), labels)
