"""A brain shrunk to a mouse's size is treated as it is at its own, and a wrong header is caught."""

from dataclasses import replace

import numpy as np
import pytest

import atlasbench
from atlasbench.data.phantom import make_head
from atlasbench.imaging.appearance import what_it_shows
from atlasbench.imaging.brain_masks import brain_mask
from atlasbench.imaging.degradations import degraded
from atlasbench.imaging.formats import read_image, write_volume
from atlasbench.imaging.intensities import normalise
from atlasbench.imaging.specks import find_specks
from atlasbench.imaging.volumes import Grid, Image, LabelMap
from atlasbench.registration.fast.engine import register_fast
from atlasbench.registration.quality import least_similarity
from builders import write_heads

SHRUNK = 0.125


def at_1_mm(volume, scale=1):
    return replace(volume, affine=np.diag([scale, scale, scale, 1.0]))


@pytest.mark.parametrize(
    ("shape", "spacing", "scale"),
    [
        ((256, 256, 160), (1, 1, 1), 1),
        ((300, 360, 300), (0.5, 0.5, 0.5), 1),
        ((36, 50, 35), (1, 1, 1), 1),
        ((512, 512, 24), (0.45, 0.45, 5), 1),
        ((112, 128, 80), (0.15, 0.15, 0.15), 0.15),
    ],
)
def test_only_a_small_view_in_small_voxels_has_a_scale(shape, spacing, scale):
    assert Grid(shape, np.diag([*spacing, 1])).scale == scale


@pytest.mark.parametrize(
    "work",
    [
        lambda image, other: degraded(image, "thick-slices", 0).array,
        lambda image, other: degraded(image, "motion", 0).array,
        lambda image, other: register_fast(normalise(image), normalise(other)).displacement,
    ],
    ids=["thick-slices", "motion", "registration"],
)
def test_a_shrunk_scan_gives_the_same_voxels(work):
    heads = [make_head(32, 0, n)[0] for n in (0, 1)]
    own, shrunk = (work(*(at_1_mm(head, scale) for head in heads)) for scale in (1, 0.25))
    assert np.abs(shrunk - own).max() < 1e-3 * np.abs(own).max()


def test_a_shrunk_head_is_known_and_masked_as_a_head(real_data):
    head = read_image(real_data / "heads/head_t1.nii.gz").canonical()
    small = Image(head.array, np.diag([SHRUNK] * 3 + [1]) @ head.affine)
    own, shrunk = brain_mask(head), brain_mask(small)
    assert what_it_shows(small) == "head"
    assert 2 * (own & shrunk).sum() / (own.sum() + shrunk.sum()) > 0.9


def test_a_speck_is_far_by_the_brains_own_size():
    labels = np.zeros((40, 20, 20), np.uint8)
    labels[:8, :8, :8] = labels[30, 4, 4] = 1
    (speck,) = find_specks(at_1_mm(LabelMap(labels, None), 0.15))
    assert speck.away_mm == pytest.approx(23 * 0.15)


def test_the_limit_of_a_registration_follows_the_datasets_other_pairs():
    assert [*map(least_similarity, (0.72, 0.53, 0.42, 0.1))] == [0.4, 0.3, 0.25, 0.2]


def test_small_brains_run_with_no_warning_but_one_wrong_header_is_caught(tmp_path, performed):
    write_heads(tmp_path, ["train"] * 3 + ["test"])

    def write(index, mm):
        for name, volume in zip(("image", "label"), make_head(24, 0, index), strict=True):
            write_volume(at_1_mm(volume, mm), tmp_path / f"{name}{index}.nii.gz")

    for index in range(4):
        write(index, 0.4)
    assert atlasbench.check_data(tmp_path).findings == []
    atlasbench.run(tmp_path, methods=["map"], overrides={"atlases.count": 1})
    atlasbench.results(predictions=tmp_path / "maps")
    pair = tmp_path / "label3.nii.gz", tmp_path / "maps/map/003.nii.gz"
    nsd = [atlasbench.score(*pair, tolerance_mm=mm)["nsd"].mean() for mm in (0.4, None, 1)]
    assert atlasbench.leaderboard()["nsd"][0] == pytest.approx(nsd[0]) == nsd[1] != nsd[2]
    write(2, 4)
    assert [
        f.case for f in atlasbench.check_data(tmp_path).findings if "implausible" in f.message
    ] == ["002"]


def test_mice_pass_as_they_lie_and_register_without_doubt(real_data, performed, recwarn):
    atlases = {"count": 2}
    (row,) = atlasbench.run(
        real_data / "mouse-fvb", methods=["majority-vote"], overrides={"atlases": atlases}
    ).itertuples()
    assert not [each for each in recwarn if each.category is atlasbench.InputWarning]
    assert (row.registrations_retried, row.registrations_failed) == (0, 0)
    assert row.dice > 0.8 and row.nsd < 0.99
    assert "Left Hippocampus" in {*atlasbench.results()["label_name"]}
