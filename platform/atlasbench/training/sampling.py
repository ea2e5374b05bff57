"""Cuts augmented patches. Cropping, rotation and scaling are one resampling of the patch alone."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from nibabel import affines
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation
from torch import Tensor

from atlasbench.imaging.resampling import Transform
from atlasbench.spec.keys import AugmentSpec
from atlasbench_registry import Example, Floats, Labels, Shape
from atlasbench_registry.network import Batch

_ANCHORS_A_CLASS = 500


@dataclass(frozen=True)
class Source:
    """A training example with the network's input channels, and some voxels of each structure."""

    example: Example
    channels: Floats
    anchors: Sequence[Labels]

    @classmethod
    def of(cls, example: Example, channels: Floats) -> "Source":
        voxels = np.flatnonzero(example.labels)
        classes = example.labels.ravel()[voxels]
        groups = np.split(voxels[np.argsort(classes, kind="stable")], np.bincount(classes).cumsum())
        anchors = [g[:: len(g) // _ANCHORS_A_CLASS + 1].copy() for g in groups if len(g)]
        return cls(example, np.ascontiguousarray(channels, np.float32), anchors)


class PatchSampler:
    """The platform's `atlasbench_registry.network.Sampler`.

    `matrix` maps the voxels of the latest patch to those of the example.
    """

    matrix: Floats

    def __init__(self, source: Source, augment: AugmentSpec, rng: np.random.Generator) -> None:
        self.example = source.example
        self.rng = rng
        self._source = source
        self._augment = augment

    def centre(self, shape: Shape, foreground: float) -> Floats:
        size, half = np.array(self.example.labels.shape), (np.array(shape) - 1) / 2
        ends = half, size - 1 - half
        low, high = np.minimum(*ends), np.maximum(*ends)
        if self._source.anchors and self.rng.random() < foreground:
            voxels = self._source.anchors[int(self.rng.integers(len(self._source.anchors)))]
            anchor = np.array(np.unravel_index(self.rng.choice(voxels), self.example.labels.shape))
            centre = np.clip(anchor + self.rng.uniform(-half, half) / 2, low, high)
        else:
            centre = self.rng.uniform(low, high)
        # On whole voxels, so that a patch without rotation or scaling is not blurred.
        aligned: Floats = np.rint(centre - half) + half
        return aligned

    def patch(self, shape: Shape, centre: Floats) -> tuple[Batch, Tensor]:
        transform = self._draw_transform(shape, centre)
        atlases, self.matrix = self.example.case.atlases, transform.matrix
        nearest = transform.nearest_voxels(self.example.labels.shape)
        on_whole_voxels = np.array_equal(transform.matrix, np.rint(transform.matrix))

        def copied(stack: NDArray[Any]) -> NDArray[Any]:
            return stack.reshape(-1, self.example.labels.size).take(nearest, axis=1)

        def interpolated(stack: Floats) -> Floats:
            pulled = copied(stack) if on_whole_voxels else [*map(transform.pull_values, stack)]
            return np.asarray(pulled, np.float32).reshape(-1, *shape)

        image, atlas_images = interpolated(self._source.channels), interpolated(atlases.images)
        for scan in image[: 1 + len(self.example.case.contrasts)]:
            scan[:] = self._vary_intensities(scan)
        labels, atlas_labels = self.example.labels.take(nearest), copied(atlases.labels)
        batch = Batch(*(torch.from_numpy(a)[None] for a in (image, atlas_images, atlas_labels)))
        return batch, torch.from_numpy(labels)[None].long()

    def _draw_transform(self, shape: Shape, centre: Floats) -> Transform:
        augment, linear = self._augment, np.eye(3)
        if self.rng.random() < 0.5:
            angles = self.rng.uniform(-augment.rotation, augment.rotation, 3)
            scales = 1 + self.rng.uniform(-augment.scaling, augment.scaling, 3)
            in_mm = Rotation.from_euler("xyz", angles, degrees=True).as_matrix() * scales
            spacing = np.array(self.example.case.spacing)
            linear = in_mm * spacing / spacing[:, None]
        if augment.flip and self.rng.random() < 0.5:
            linear[:, 0] *= -1
        offset = centre - linear @ (np.array(shape) - 1) / 2
        return Transform(shape, affines.from_matvec(linear, offset))

    def _vary_intensities(self, image: Floats) -> Floats:
        gain, shift = self.rng.uniform(
            -self._augment.intensity, self._augment.intensity, 2
        ).tolist()
        varied: Floats = image * (1 + gain) + shift
        if self.rng.random() < 0.25:
            noise = self.rng.standard_normal(image.shape, np.float32)
            varied += self.rng.uniform(0, 2 * self._augment.noise) * noise
        return varied
