"""Cuts augmented patches. Cropping, rotation and scaling are one resampling of the patch alone."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from nibabel import affines
from scipy.spatial.transform import Rotation
from torch import Tensor

from atlasbench.imaging.resampling import Transform
from atlasbench.spec.keys import AugmentSpec
from atlasbench.training.cutting import DeviceVolumes, HostVolumes
from atlasbench_registry import Example, Floats, Labels, Shape
from atlasbench_registry.network import Batch

_ANCHORS_A_CLASS = 500


@dataclass(frozen=True)
class Source:
    """A training example, the volumes that patches are cut from, and voxels of each structure."""

    example: Example
    volumes: HostVolumes | DeviceVolumes
    anchors: Sequence[Labels]

    @classmethod
    def of(cls, example: Example, channels: Floats) -> "Source":
        voxels = np.flatnonzero(example.labels)
        classes = example.labels.ravel()[voxels]
        groups = np.split(voxels[np.argsort(classes, kind="stable")], np.bincount(classes).cumsum())
        anchors = [g[:: len(g) // _ANCHORS_A_CLASS + 1].copy() for g in groups if len(g)]
        return cls(
            example, HostVolumes(example, np.ascontiguousarray(channels, np.float32)), anchors
        )


class PatchSampler:
    """The platform's `atlasbench_registry.network.Sampler`.

    `matrix` maps the voxels of the latest patch to those of the example. If `lean`, labels keep
    the type and the layout that they are stored in, which saves copies.
    """

    matrix: Floats

    def __init__(
        self, source: Source, augment: AugmentSpec, rng: np.random.Generator, *, lean: bool = False
    ) -> None:
        self.example = source.example
        self.rng = rng
        self._source = source
        self._augment = augment
        self._lean = lean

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
        volumes, self.matrix = self._source.volumes, transform.matrix
        batch, labels = volumes.cut(transform)
        for scan in batch.image[0, : 1 + len(self.example.case.contrasts)]:
            most = self._augment.intensity
            gain, shift = self.rng.uniform(-most, most, 2).tolist()
            noise = 2 * self._augment.noise if self.rng.random() < 0.25 else None
            volumes.vary(scan, 1 + gain, shift, self.rng, noise)
        return (batch, labels) if self._lean else (batch.map(Tensor.contiguous), labels.long())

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
