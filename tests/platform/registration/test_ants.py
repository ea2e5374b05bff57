import tempfile

import numpy as np
import pytest

from atlasbench.data.phantom import make_head
from atlasbench.imaging.intensities import normalise
from atlasbench.registration.ants_engine import register_with_ants
from atlasbench.registration.itk_space import itk_geometry
from builders import stored_as


def test_ants_is_seeded_and_leaves_no_files(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    target, atlas = (normalise(make_head(24, 0, index)[0]) for index in (0, 1))
    first, again, other = (register_with_ants(target, atlas, s, deformable=True) for s in (0, 0, 1))
    assert np.array_equal(first.displacement, again.displacement)
    assert not np.array_equal(first.displacement, other.displacement)
    assert list(tmp_path.iterdir()) == []


def test_our_warp_of_ants_transforms_is_ants_own():
    target = stored_as(normalise(make_head(24, 0, 0)[0]), "PIL")
    atlas = stored_as(normalise(make_head(28, 0, 1)[0]), "LAS")
    ours = register_with_ants(target, atlas, 0, deformable=True).pull_values(atlas.array)

    import ants

    fixed, moving = (
        ants.from_numpy(image.array - image.array.min(), *itk_geometry(image.grid))
        for image in (target, atlas)
    )
    with tempfile.TemporaryDirectory() as folder:
        theirs = ants.registration(fixed, moving, "SyN", outprefix=f"{folder}/")["warpedmovout"]
    inner = (slice(4, -4),) * 3
    assert ours[inner] == pytest.approx(theirs.numpy()[inner] + atlas.array.min(), abs=2e-3)
