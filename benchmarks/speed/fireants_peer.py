"""Registers two arrays on one grid by FireANTs' greedy method. It runs in FireANTs' environment.

It reads `fixed.npy` and `moving.npy` in a folder, and writes `found.npz`: where each voxel lands,
in voxels, and the seconds that it took without the imports.
"""

import sys
import time
from pathlib import Path

import numpy as np

SCALES, ITERATIONS = [4, 2, 1], [100, 50, 20]


def register(folder: Path) -> None:
    import SimpleITK as sitk
    from fireants.io import BatchedImages, Image
    from fireants.registration.greedy import GreedyRegistration

    arrays = [np.load(folder / f"{name}.npy") for name in ("fixed", "moving")]
    start = time.perf_counter()
    images = [BatchedImages(Image(sitk.GetImageFromArray(own), device="cpu")) for own in arrays]
    method = GreedyRegistration(SCALES, ITERATIONS, *images, cc_kernel_size=5, progress_bar=False)
    method.optimize()
    # As PyTorch's `grid_sample` takes them: from −1 to 1, with the last axis first.
    grid = method.get_warped_coordinates(*images)[0].detach().numpy()[..., ::-1]
    landings = (grid + 1) / 2 * np.subtract(arrays[0].shape, 1)
    np.savez(folder / "found.npz", landings=landings, seconds=time.perf_counter() - start)


if __name__ == "__main__":
    register(Path(sys.argv[1]))
