"""Where each class usually lies, on a coarse grid to which a scan is aligned affinely."""

import itertools
from collections.abc import Sequence

import numpy as np
import torch
from nibabel import affines
from scipy import ndimage
from torch import Tensor, nn

from atlasbench.imaging.resampling import Transform, resample_image
from atlasbench.imaging.volumes import Grid, Image
from atlasbench.registration.fast.engine import register_fast
from atlasbench.registration.fast.pyramid import tissue_box
from atlasbench_registry import Case, Example, Floats

MOST_SCANS = 20
_MOST_CELLS_A_SIDE = 56
_MARGIN = 0.06
_BLUR_IN_CELLS = 0.7
_CLASSES_A_CELL = 8


class Anatomy(nn.Module):
    """The training scans' mean image, and each cell's commonest classes with their shares."""

    template: Tensor
    cell_mm: Tensor
    classes: Tensor
    shares: Tensor
    to_corners: Tensor

    def __init__(self, classes: int, scan_shape: Sequence[int]) -> None:
        super().__init__()
        self.class_count, self.side = classes, min(_MOST_CELLS_A_SIDE, max(*scan_shape, 2))
        kept = self.side**3, min(_CLASSES_A_CELL, classes)
        self.register_buffer("template", torch.zeros((self.side,) * 3))
        self.register_buffer("cell_mm", torch.ones(3))
        self.register_buffer("classes", torch.zeros(kept, dtype=torch.int32))
        self.register_buffer("shares", torch.zeros(kept))
        steps = [sum(each) for each in itertools.product(*((0, self.side**n) for n in (2, 1, 0)))]
        self.register_buffer("to_corners", torch.tensor(steps, dtype=torch.int32), persistent=False)

    def learn(self, examples: Sequence[Example]) -> None:
        picked = np.unique(np.linspace(0, len(examples) - 1, MOST_SCANS).round().astype(int))
        shape = self.template.shape
        total = np.zeros(shape, np.float32)
        counts = np.zeros((self.side**3, self.class_count), np.float32)
        for index in picked.tolist():
            example = examples[index]
            image = _image_of(example.case)
            if index == 0:
                self._start_from(image)
            to_scan = np.linalg.inv(self.locate(example.case))
            total += resample_image(image, Grid(shape, image.affine @ to_scan)).array
            for corner in itertools.product((-0.25, 0.25), repeat=3):
                shifted = Transform(shape, to_scan @ affines.from_matvec(np.eye(3), corner))
                counts[np.arange(len(counts)), shifted.pull_labels(example.labels).ravel()] += 1
        grid = counts.reshape(*shape, -1)
        ndimage.gaussian_filter(grid, _BLUR_IN_CELLS, mode="nearest", axes=(0, 1, 2), output=grid)
        commonest = torch.from_numpy(counts).topk(self.shares.shape[1])
        self.classes.copy_(commonest.indices)
        self.shares.copy_(commonest.values / commonest.values.sum(1, keepdim=True))
        self.template.copy_(torch.from_numpy(total / len(picked)))

    def locate(self, case: Case) -> Floats:
        """The 4×4 matrix from a case's voxels to cells."""
        template = Image(self.template.cpu().numpy(), np.diag([*self.cell_mm.tolist(), 1]))
        return np.linalg.inv(register_fast(template, _image_of(case), deformable=False).matrix)

    def corners(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """For (n, 3) points: the (n, 8) cells around each, and their trilinear weights."""
        points = points.T.contiguous().clamp(0, self.side - 1.001)
        low = points.floor()
        x, y, z = (torch.stack([1 - share, share]) for share in points - low)
        weights = (x[:, None, None] * y[:, None] * z).flatten(0, 2).T.contiguous()
        first = ((low[0] * self.side + low[1]) * self.side + low[2]).int()
        return first[:, None] + self.to_corners, weights

    def shares_at(self, points: Tensor) -> Tensor:
        """(n, classes)."""
        cells, weights = self.corners(points)
        classes, shares = (
            table.index_select(0, cells.flatten()).view(len(points), -1)
            for table in (self.classes, self.shares)
        )
        shares = (shares.view(*weights.shape, -1) * weights[..., None]).flatten(1)
        dense = shares.new_zeros(len(points), self.class_count)
        return dense.scatter_add_(1, classes.long(), shares)

    def labelled_share(self) -> Floats:
        """For each cell, how often it holds any structure."""
        return (self.shares * (self.classes > 0)).sum(1).view_as(self.template).cpu().numpy()

    def _start_from(self, image: Image) -> None:
        box = zip(tissue_box(image), image.array.shape, strict=True)
        start, stop = np.array([side.indices(size)[:2] for side, size in box]).T
        step = (stop - start) * (1 + 2 * _MARGIN) / self.side
        first = (start + stop - 1 - step * (self.side - 1)) / 2
        grid = Grid(self.template.shape, image.affine @ affines.from_matvec(np.diag(step), first))
        self.template.copy_(torch.from_numpy(resample_image(image, grid).array))
        self.cell_mm.copy_(torch.from_numpy(np.array(grid.spacing)))


def _image_of(case: Case) -> Image:
    return Image(case.image, np.diag([*case.spacing, 1]))
