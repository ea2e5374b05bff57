"""A plugin that defines only `build`, for `no_settings.py`."""

from torch import nn

from atlasbench_registry.network import Network


class ThreeLayers(Network):
    """The three convolutions of a new plugin."""

    name = "three-layers"

    def build(self) -> nn.Module:
        layers: list[nn.Module] = []
        for inputs in (1, 16, 16):
            layers += [nn.Conv3d(inputs, 16, 3, padding=1), nn.BatchNorm3d(16), nn.ReLU()]
        return nn.Sequential(*layers, nn.Conv3d(16, self.task.classes, 1))
