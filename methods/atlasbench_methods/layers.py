"""Layers that several families share."""

from torch import nn


def convolution_3d(inputs: int, outputs: int) -> nn.Sequential:
    """3³ convolution, batch norm and ReLU."""
    convolution = nn.Conv3d(inputs, outputs, 3, padding=1, bias=False)
    return nn.Sequential(convolution, nn.BatchNorm3d(outputs), nn.ReLU(inplace=True))


def convolution_2d(inputs: int, outputs: int) -> nn.Sequential:
    """3² convolution, batch norm and ReLU."""
    convolution = nn.Conv2d(inputs, outputs, 3, padding=1, bias=False)
    return nn.Sequential(convolution, nn.BatchNorm2d(outputs), nn.ReLU(inplace=True))


def bottleneck(inputs: int, hidden: int, outputs: int) -> nn.Sequential:
    """The two dense layers of an excitation. Leaky, so that a narrow one cannot start dead."""
    hidden = max(hidden, 4)
    return nn.Sequential(nn.Linear(inputs, hidden), nn.LeakyReLU(), nn.Linear(hidden, outputs))
