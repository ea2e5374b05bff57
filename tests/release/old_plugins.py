"""Plugins as their authors wrote them for version 0.1.0. They must never need a change."""

import numpy as np
from torch import nn

from atlasbench_registry import Method, Needs, Params
from atlasbench_registry.filters import box, filtered
from atlasbench_registry.network import Batch, Network, NetworkParams, Step
from atlasbench_registry.threads import thread_count


class FirstAtlas(Method):
    """Copies the first atlas."""

    name = "first-atlas"
    needs = Needs(atlases="affine", atlas_images=False)

    def predict(self, case):
        self.notes["threads"] = thread_count()
        return case.atlases.labels[0]


class MeanParams(Params):
    prediction_only = frozenset({"radius"})
    radius: int = 1
    """How far the image is smoothed."""


class NearestMean(Method):
    """Gives each voxel the class whose mean intensity is nearest."""

    name = "nearest-mean"
    params: MeanParams

    def fit(self, training, validation):
        labels = np.concatenate([each.labels.ravel() for each in training])
        values = np.concatenate([each.case.image.ravel() for each in training])
        self.means = np.bincount(labels, values) / np.bincount(labels).clip(1)

    def save(self, folder):
        np.save(folder / "means.npy", self.means)

    def load(self, folder):
        self.means = np.load(folder / "means.npy")

    def predict(self, case):
        smooth = filtered(case.image, [box(self.params.radius)] * 3)
        return abs(smooth[..., None] - self.means).argmin(-1)


class OneLayer(Network):
    """One convolution."""

    name = "one-layer"
    params: NetworkParams

    def build(self):
        return nn.Conv3d(1, self.task.classes, 3, padding=1)

    def loss(self, batch: Batch, labels, step: Step):
        return self.segmentation_loss(self.forward(batch), labels) * (2 - step.progress)
