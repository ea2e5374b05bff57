import weakref
from dataclasses import replace

import numpy as np
import pytest
import SimpleITK as sitk
import torch
from nibabel import affines
from scipy import ndimage
from scipy.spatial.transform import Rotation

import atlasbench
from atlasbench.data.phantom import make_head
from atlasbench.imaging.formats import read_image, read_labels, write_volume
from atlasbench.imaging.intensities import normalise
from atlasbench.imaging.resampling import Transform, resample_image
from atlasbench.imaging.volumes import Grid, Image
from atlasbench.registration import engines
from atlasbench.registration.engines import Alignment, Pair, align_pair
from atlasbench.registration.fast import engine
from atlasbench.registration.fast.engine import register_fast
from atlasbench.registration.fast.pyramid import pyramid
from atlasbench.registration.fast.regridding import regridded
from atlasbench.registration.fast.torch_descent import descend_on
from atlasbench.registration.quality import folded_share
from atlasbench.stages.atlases.register import FindTransform, Register
from atlasbench_registry.threads import reserved_threads
from builders import stored_as, write_heads, write_spec

SHAPE = (40, 46, 42)
INNER = (slice(8, -8),) * 3


def texture(seed=0):
    noise = np.random.default_rng(seed).normal(size=SHAPE)
    smooth = ndimage.gaussian_filter(noise, 1.8) + 3 * ndimage.gaussian_filter(noise, 4)
    return normalise(Image(smooth.astype("f"), np.eye(4)))


def known_warp(amplitude, degrees=6):
    linear = 1.04 * Rotation.from_euler("z", degrees, degrees=True).as_matrix()
    middle = np.array(SHAPE) / 2
    matrix = affines.from_matvec(linear, middle - linear @ middle + (2, -1.5, 1))
    waves = amplitude * np.sin(np.roll(np.indices(SHAPE), 1, 0) / 7)
    return Transform(SHAPE, matrix, waves.astype("f"))


def landing_mm(transform, atlas):
    field = 0 if transform.displacement is None else transform.displacement
    points = np.moveaxis(np.indices(transform.shape) + field, 0, -1)
    return affines.apply_affine(atlas.affine @ transform.matrix, points)


def error_mm(found, atlas, truth):
    return np.linalg.norm(landing_mm(found, atlas) - landing_mm(truth, texture()), axis=-1)[
        INNER
    ].mean()


def warped_by(truth):
    return Image(truth.pull_values(texture().array), np.eye(4))


def elsewhere(image):
    """Resampled to other voxels, and saved in another axis order."""
    return stored_as(resample_image(image, image.grid.with_spacing((0.8, 1.4, 1.1))), "PIL")


@pytest.mark.parametrize("stored", [lambda image: image, elsewhere])
@pytest.mark.parametrize(
    ("name", "amplitude", "tolerance"),
    [("fast", 2, 0.35), ("fast-affine", 0, 0.15), ("demons", 2, 0.7)],
)
def test_a_known_warp_is_recovered(name, amplitude, tolerance, stored):
    truth, atlas = known_warp(amplitude), stored(texture())
    found = align_pair(Pair(warped_by(truth), atlas), name)
    assert error_mm(found.transform, atlas, truth) < tolerance
    assert (found.quality.folding, found.retried) == (0, "")


@pytest.mark.parametrize("contrast", [np.negative, lambda values: np.exp(-values)])
@pytest.mark.parametrize(
    ("name", "amplitude", "tolerance"),
    [("cross-contrast", 2, 0.4), ("cross-contrast-affine", 0, 0.2)],
)
def test_a_known_warp_is_recovered_across_contrasts(contrast, name, amplitude, tolerance):
    truth = known_warp(amplitude)
    target = normalise(Image(contrast(warped_by(truth).array), np.eye(4)))
    found = align_pair(Pair(target, texture()), name)
    assert error_mm(found.transform, texture(), truth) < tolerance
    assert found.retried == ""
    assert np.corrcoef(found.image.ravel(), target.array.ravel())[0, 1] > 0.85


def test_a_bias_field_does_not_mislead_it():
    truth = known_warp(2)
    values = warped_by(truth).array
    shaded = (values - values.min() + 1) * np.linspace(0.9, 1.1, SHAPE[2], dtype="f")
    found = register_fast(normalise(Image(shaded, np.eye(4))), texture())
    assert error_mm(found, texture(), truth) < 0.45


@pytest.mark.parametrize("shape", [(1, 20, 20), (20, 2, 9), (3, 3, 3), (9, 20, 1)])
def test_a_thin_scan_stays_where_it_is(shape):
    image = Image(texture().array[*map(slice, shape)].copy(), np.eye(4))
    found = register_fast(image, image)
    assert np.abs(found.displacement).mean() < 0.5


def test_a_field_is_regridded_as_the_general_resampler_does():
    volumes = np.random.default_rng(0).random((2, 5, 6, 7), "f")
    source = Grid((5, 6, 7), affines.from_matvec(np.diag([2, 3, 1.5]), (1, -2, 0)))
    target = Grid((12, 9, 13), np.eye(4))
    expected = [Transform.between(target, source).pull_values(each) for each in volumes]
    assert regridded(volumes, source, target) == pytest.approx(np.stack(expected), abs=1e-5)


def test_what_is_derived_from_an_image_is_freed_with_it():
    image = texture()
    level = weakref.ref(pyramid(image, (1.0, 2.0))[1])
    assert pyramid(image, (1.0, 2.0))[1] is level()
    del image
    assert level() is None


def test_the_atlas_may_have_any_origin_and_a_smaller_field_of_view():
    truth, whole = known_warp(1), texture()
    atlas = Image(whole.array[3:, :-4].copy(), affines.from_matvec(np.eye(3), (300, -200, 50)))
    found = register_fast(warped_by(truth), atlas)
    assert (
        error_mm(found, replace(atlas, affine=affines.from_matvec(np.eye(3), (3, 0, 0))), truth)
        < 0.4
    )


def test_one_thread_and_two_give_the_same_transform():
    target, found = warped_by(known_warp(2)), []
    for threads in (1, 2):
        with reserved_threads(threads):
            found.append(register_fast(target, texture()))
    assert np.array_equal(found[0].matrix, found[1].matrix)
    assert np.array_equal(found[0].displacement, found[1].displacement)


def test_the_pytorch_steps_equal_the_kernels(monkeypatch):
    target = warped_by(known_warp(2))
    kernels = register_fast(target, texture())
    monkeypatch.setattr(engine, "_descend_on_gpu", lambda *a: descend_on(torch.device("cpu"), *a))
    pytorch = register_fast(target, texture(), gpu=True)
    assert 0 < np.abs(pytorch.displacement - kernels.displacement).mean() < 0.01


def test_composition_equals_two_warps_in_turn():
    first, second = known_warp(2), known_warp(-1, degrees=-10)
    for ramp in np.indices(SHAPE):
        twice = first.pull_values(second.pull_values(ramp))
        assert (
            np.abs(first.then(second).pull_values(ramp) - twice)[12:-12, 12:-12, 12:-12].max()
            < 1e-3
        )


def test_folding_is_counted_as_simpleitk_counts_it():
    field = np.random.default_rng(0).normal(size=(3, 12, 13, 14)).astype("f")
    jacobian = sitk.DisplacementFieldJacobianDeterminant(
        sitk.GetImageFromArray(field.T, isVector=True)
    )
    inner = np.pad(np.ones((10, 11, 12), bool), 1)
    expected = np.mean(sitk.GetArrayFromImage(jacobian).T[inner] <= 0)
    assert folded_share(Transform(inner.shape, np.eye(4), field), inner) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("matrix", "noise", "problem"),
    [
        (affines.from_matvec(np.eye(3), (30, 0, 0)), 0, "overlap by only"),
        (affines.from_matvec(np.eye(3), (0, 15, 0)), 0, "correlate"),
        (np.diag([0.4, 1, 1, 1]), 0, "stretched"),
        (np.eye(4), 1.5, "fold"),
    ],
)
def test_a_failure_is_seen_without_labels(matrix, noise, problem):
    field = np.random.default_rng(0).normal(0, noise, (3, *SHAPE)).astype("f")
    attempt = Alignment.of(Pair(texture(), texture()), Transform(SHAPE, matrix, field))
    assert problem in attempt.quality.problem


def test_a_turned_atlas_is_found_by_the_retry():
    truth = known_warp(0, degrees=90)
    pair = Pair(warped_by(truth), texture())
    assert align_pair(pair, "fast-affine", retry=False).quality.problem
    found = align_pair(pair, "fast-affine")
    assert (bool(found.retried), found.quality.problem) == (True, "")
    assert error_mm(found.transform, pair.atlas, truth) < 0.3


def test_register_writes_a_transform_that_simpleitk_applies_alike(tmp_path, command):
    (target, truth), (atlas, labels) = make_head(32, 0, 0), make_head(28, 0, 1)
    paths = {name: tmp_path / f"{name}.nii.gz" for name in ("target", "atlas", "seg")}
    for path, volume, axes in zip(
        paths.values(), (target, atlas, labels), ("LIA", "PSR", "RAS"), strict=True
    ):
        write_volume(stored_as(volume, axes), path)
    out = tmp_path / "out"
    code, _, err = command(
        "register", paths["target"], paths["atlas"], "--labels", paths["seg"], "-o", out
    )
    assert code == 0, err
    warped = read_labels(out / "labels.nii.gz")
    assert warped.grid.matches(read_image(paths["target"]).grid)
    assert np.mean(warped.canonical().array == truth.array) > 0.95

    field = sitk.DisplacementFieldTransform(
        sitk.ReadImage(out / "transform.nii.gz", sitk.sitkVectorFloat64)
    )
    theirs = sitk.Resample(sitk.ReadImage(paths["atlas"]), sitk.ReadImage(paths["target"]), field)
    ours = read_image(out / "image.nii.gz").array
    assert sitk.GetArrayFromImage(theirs).T[INNER] == pytest.approx(ours[INNER], rel=1e-3)


@pytest.fixture
def spec(tmp_path):
    write_heads(tmp_path, ["atlas"] * 4 + ["test"] * 3, size=28)
    return write_spec(tmp_path, ["majority-vote"])


def test_through_a_template_the_registrations_are_atlases_plus_targets(
    spec, performed, monkeypatch
):
    direct = atlasbench.run(spec)["dice"][0]
    performed.clear()
    calls, register = [], engines.register_fast
    monkeypatch.setattr(
        engines, "register_fast", lambda *a, **k: calls.append(1) or register(*a, **k)
    )
    for refine in (0, 6):
        board = atlasbench.run(spec, overrides={"atlases": {"via": "template", "refine": refine}})
        assert board["dice"][0] > direct - 0.05
    assert sum(isinstance(job, FindTransform) for job in performed) == 4 + 3
    # The template itself takes two rounds over the atlases.
    assert len(calls) == 4 + 3 + 2 * 4


@pytest.mark.parametrize(
    "atlases", [{}, {"via": "template", "refine": 4}, {"selection": "similarity"}]
)
def test_a_spec_key_segments_scans_of_another_contrast(spec, performed, atlases):
    same = atlasbench.run(spec, methods=["jlf"])["dice"][0]
    for case in (4, 5, 6):
        image, labels = make_head(28, 0, case)
        inverted = np.where(labels.array > 0, 1.2 * image.array.max() - image.array, image.array)
        write_volume(replace(image, array=inverted), spec.parent / f"image{case}.nii.gz")
    overrides = {"atlases": atlases | {"registration": "cross-contrast"}}
    assert atlasbench.run(spec, methods=["jlf"], overrides=overrides)["dice"][0] > same - 0.1


def test_a_scan_in_a_wide_blank_field_gets_the_same_labels(spec, performed):
    def dice(margin):
        for case in range(7):
            image, labels = make_head(28, 0, case)
            for name, volume in (("image", image), ("label", labels)):
                padded = np.pad(volume.array * (labels.array > 0), margin)
                write_volume(replace(volume, array=padded), spec.parent / f"{name}{case}.nii.gz")
        return atlasbench.run(spec, methods=["jlf"])["dice"][0]

    assert dice([(6, 14), (16, 5), (8, 9)]) == pytest.approx(dice(6), abs=1e-3)


def test_selection_by_similarity_finds_a_targets_double(spec, performed):
    for target, atlas in ((4, 2), (5, 0), (6, 3)):
        image = read_image(spec.parent / f"image{atlas}.nii.gz")
        write_volume(
            replace(image, array=np.roll(image.array, 1, 0)), spec.parent / f"image{target}.nii.gz"
        )
    atlases = {"selection": "similarity", "count": 1}
    atlasbench.run(spec, overrides={"atlases": atlases, "dataset.subjects": "as-given"})
    pairs = [(job.target_id, job.atlas_id) for job in performed if isinstance(job, Register)]
    assert pairs == [("004", "002"), ("005", "000"), ("006", "003")]


def test_a_hopeless_atlas_is_reported_on_the_board(spec, performed, command):
    image = read_image(spec.parent / "image0.nii.gz")
    noise = np.random.default_rng(0).random(image.array.shape, "f")
    write_volume(replace(image, array=noise), spec.parent / "image0.nii.gz")
    code, out, _ = command("run", spec)
    assert (code, "3 registrations were retried and 3 remain doubtful" in out) == (0, True)


def test_an_atlas_that_is_a_small_part_of_the_target_is_no_failure():
    part = Image(
        texture().array[8:32, 8:36, 8:32].copy(), affines.from_matvec(np.eye(3), (8, 8, 8))
    )
    found = align_pair(Pair(texture(), part), "fast")
    assert (found.retried, found.quality.similarity > 0.95) == ("", True)
