"""Each degradation has the strength that it states."""

import numpy as np
import pytest
from scipy import ndimage

from atlasbench.data.phantom import make_head
from atlasbench.imaging.degradations import (
    STRENGTHS,
    degraded,
    draw_turn,
    turned,
    with_room_to_turn,
)
from atlasbench.imaging.volumes import Image

FLAT = Image(np.full((30, 30, 30), 100, np.float32), np.eye(4))
# Or else its one value would be taken for a stripped background.
FLAT.array[0, 0, 0] = 99


@pytest.mark.parametrize("stress", [name for name in STRENGTHS if name != "rotation"])
def test_it_is_seeded_and_leaves_a_stripped_background_blank(stress):
    image, labels = make_head(24, 0, 0)
    brain = Image(np.where(labels.array > 0, np.abs(image.array), 0), np.eye(4))
    copy = degraded(brain, stress, 1).array
    assert np.array_equal(copy, degraded(brain, stress, 1).array)
    assert not copy[labels.array == 0].any() and not np.allclose(copy, brain.array, rtol=0.01)


def test_noise_is_a_tenth_of_bright_tissue():
    assert degraded(FLAT, "noise", 0).array.std() == pytest.approx(10, rel=0.02)


def test_the_bias_varies_twofold():
    low, high = np.percentile(degraded(FLAT, "bias-field", 0).array, (1, 99))
    assert high / low == pytest.approx(2, rel=0.01)


def test_thick_slices_lose_detail_from_foot_to_head_alone():
    stripes = FLAT.array * np.where(np.arange(30) % 5, 1, 2).astype(np.float32)
    stripes[0, 0, 1] = 99
    thick = degraded(Image(stripes, np.eye(4)), "thick-slices", 0).array
    assert thick[1:] == pytest.approx(120)
    across = stripes.swapaxes(0, 2).copy()
    across[0, 0, 0], across[1, 0] = 200, 99
    assert degraded(Image(across, np.eye(4)), "thick-slices", 0).array == pytest.approx(across)


def test_contrast_is_a_gamma():
    ramp = np.linspace(1, 2, 27_000, dtype=np.float32).reshape(FLAT.array.shape)
    middles = {np.median(degraded(Image(ramp, np.eye(4)), "contrast", s).array) for s in range(8)}
    assert sorted(middles) == pytest.approx([1 + 0.5**2, 1 + 0.5**0.5], abs=1e-3)


def test_motion_leaves_the_head_where_its_labels_are():
    image = make_head(40, 0, 0)[0]
    shaken = degraded(image, "motion", 0).array
    centres = [ndimage.center_of_mass(np.abs(each)) for each in (shaken, image.array)]
    assert np.linalg.norm(np.subtract(*centres)) < 0.3


def test_a_turn_is_of_15_degrees_and_cuts_nothing_off():
    affine, block = np.diag([1.0, 2, 1.5, 1]), np.zeros((30, 24, 20), np.float32)
    block[:20] = 1
    image = Image(block, affine)
    turn = draw_turn(image.grid, 3)
    assert np.degrees(np.arccos((np.trace(turn[:3, :3]) - 1) / 2)) == pytest.approx(15)
    copy = turned(image, turn, with_room_to_turn(image.grid, turn))
    assert copy.array.sum() == pytest.approx(block.sum(), rel=0.02)
    now, was = (own.affine @ [*ndimage.center_of_mass(own.array), 1] for own in (copy, image))
    assert turn @ now == pytest.approx(was, abs=0.1)
