import nibabel
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nibabel import affines
from scipy import ndimage

from atlasbench import InputError
from atlasbench.data.phantom import make_head
from atlasbench.imaging.appearance import envelope
from atlasbench.imaging.classes import to_classes, to_ids
from atlasbench.imaging.formats import read_image, read_labels
from atlasbench.imaging.intensities import correct_bias, normalise
from atlasbench.imaging.resampling import Transform, resample_labels
from atlasbench.imaging.volumes import Image
from builders import save, stored_as

RNG = np.random.default_rng(0)
MATRIX = affines.from_matvec(np.eye(3) + RNG.normal(0, 0.05, (3, 3)), [0.5, 0.2, 0.7])
FIELD = RNG.normal(0, 0.7, (3, 6, 7, 8)).astype(np.float32)
POINTS = np.moveaxis(
    affines.apply_affine(MATRIX, np.moveaxis(np.indices((6, 7, 8)) + FIELD, 0, -1)), -1, 0
)


def test_values_are_pulled_as_scipy_does():
    source = np.random.default_rng(1).normal(size=(7, 8, 6))
    expected = ndimage.map_coordinates(source, POINTS, order=1, mode="nearest")
    assert Transform((6, 7, 8), MATRIX, FIELD).pull_values(source) == pytest.approx(
        expected, abs=1e-4
    )


@pytest.mark.parametrize("shape", [(9, 7, 13), (1, 6, 2)])
def test_whole_numbers_are_pulled_as_values_are(shape):
    rng = np.random.default_rng(0)
    source, field = rng.integers(4096, size=shape, dtype="u2"), rng.normal(size=(3, 8, 9, 11))
    transform = Transform((8, 9, 11), affines.from_matvec(np.eye(3) + 0.1, (-1, 0, 1)), field)
    # At its far faces, it stops a thousandth of a voxel short.
    assert np.abs(transform.pull_whole_numbers(source) - transform.pull_values(source)).max() < 13


@given(st.integers(0, 99))
def test_an_envelope_is_what_scipys_morphology_gives(seed):
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(22, 20, 12)), 1.2)
    tissue = np.pad(noise > 0.08, [(0, 5), (3, 0), (0, 0)])
    closed = ndimage.binary_closing(np.pad(tissue, 2), iterations=2)[2:-2, 2:-2, 2:-2]
    pieces = ndimage.label(np.stack([*map(ndimage.binary_fill_holes, closed.T)]).T)[0]
    largest = pieces == np.bincount(pieces.ravel())[1:].argmax() + 1
    assert np.array_equal(envelope(Image(tissue.astype("f"), np.eye(4))), largest)


def test_labels_go_to_the_greatest_interpolated_share():
    ids = np.array([0, 17, 2035], np.uint16)
    source = np.random.default_rng(1).choice(ids, (7, 8, 6))
    shares = [
        ndimage.map_coordinates(1.0 * (source == i), POINTS, order=1, mode="nearest") for i in ids
    ]
    inside = ((POINTS.T > -1) & (source.shape > POINTS.T)).all(-1).T
    pulled = Transform((6, 7, 8), MATRIX, FIELD).pull_labels(source)
    assert np.array_equal(pulled, ids[np.argmax(shares, 0)] * inside)


@given(st.permutations(["LR", "PA", "IS"]), st.tuples(*[st.integers(0, 1)] * 3))
def test_any_axis_order_has_one_canonical_form(pairs, signs):
    labels = make_head(16, 0, 0)[1]
    stored = stored_as(labels, [pair[sign] for pair, sign in zip(pairs, signs, strict=True)])
    assert stored.canonical().fingerprint() == labels.fingerprint()
    assert stored.grid.canonical().matches(labels.grid)


def test_labels_survive_a_finer_grid_and_back():
    labels = make_head(16, 0, 0)[1]
    finer = resample_labels(labels, labels.grid.with_spacing((10 / 3,) * 3))
    assert finer.array.shape == (48, 57, 48)
    assert np.array_equal(resample_labels(finer, labels.grid).array, labels.array)


@pytest.mark.parametrize("dtype", [np.uint16, np.uint32])
def test_sparse_ids_become_classes_and_unknown_ones_background(dtype):
    classes = to_classes(np.array([2035, 0, 17, 99, 5000], dtype), (0, 17, 2035))
    assert classes.tolist() == [2, 0, 1, 0, 0]
    assert to_ids(classes, (0, 17, 2035)).tolist() == [2035, 0, 17, 0, 0]


def test_normalisation_ignores_scale_and_hot_voxels():
    image = make_head(24, 0, 0)[0]
    spoilt = image.array * 5000
    spoilt[0, 0, 0] = 1e12
    difference = normalise(Image(spoilt, image.affine)).array - normalise(image).array
    assert np.abs(difference).ravel()[1:].max() < 0.01


def test_n4_flattens_a_bias_field():
    image, labels = make_head(40, 0, 0)
    biased = Image(image.array * np.linspace(0.6, 1.6, 40, dtype="f")[:, None, None], image.affine)
    before, after = (each.array[labels.array == 2] for each in (biased, correct_bias(biased)))
    assert after.std() / after.mean() < 0.8 * before.std() / before.mean()


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (np.full((2, 2, 2), 0.5, "f"), "not a label map"),
        (np.full((2, 2, 2), -1, "i2"), "Renumber"),
        (np.zeros((2, 2, 2, 2), "u1"), "not one 3D volume"),
    ],
)
def test_bad_label_maps_are_refused(tmp_path, array, cause):
    with pytest.raises(InputError, match=cause):
        read_labels(save(tmp_path / "labels.nii", array))


def test_negative_voxels_do_not_turn_a_stripped_background_into_tissue():
    image, labels = make_head(24, 0, 0)
    brain = labels.array > 0
    clean = normalise(Image(image.array * brain, image.affine)).array
    undershot = image.array * brain
    undershot[0, 0, :5] = -10
    assert np.array_equal(normalise(Image(undershot, image.affine)).array, clean)
    scored = normalise(Image((image.array - image.array[brain].mean()) * brain, image.affine)).array
    assert np.abs(scored - clean)[brain].mean() < 0.01
    assert (scored[~brain] == scored.min()).all()


def test_units_in_the_header_become_millimetres(tmp_path):
    for code, millimetres in ((1, 1000), (3, 0.001), (7, 1)):
        nifti = nibabel.Nifti1Image(np.zeros((2, 2, 2), "u1"), np.eye(4))
        nifti.header["xyzt_units"] = code
        nifti.to_filename(tmp_path / "a.nii")
        assert read_image(tmp_path / "a.nii").grid.spacing == pytest.approx((millimetres,) * 3)
