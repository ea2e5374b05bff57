import nibabel
import numpy as np
import pytest
from scipy import ndimage

import plain_fusion
from atlasbench.data.phantom import tissue_example
from atlasbench.imaging.metrics import mean_dice
from atlasbench_methods.fusion import joint, nonlocal_means, references, sparse
from atlasbench_registry import Atlases, Case, Task
from atlasbench_registry.discovery import load_method
from atlasbench_registry.threads import reserved_threads
from builders import of_every_class, save

RADII = {"patch_radius": 1, "search_radius": 1}
FUSION = {"majority-vote": {}, "map": {}, "staple": {}, "lwv": {"patch_radius": 1}}
FUSION |= dict.fromkeys(("pbm", "jlf", "spbm", "ants-jlf"), RADII)


def weigh(name, case, **params):
    method = load_method(name)
    task = Task(tuple("abcd"), case.image.shape, case.spacing, len(case.atlases.ids))
    return method(method.params_model()(**params), task).predict_probabilities(case)


def fuse(name, case, **params):
    return weigh(name, case, **params).labels


def noisy_case(shape=(7, 6, 8), atlases=4):
    rng = np.random.default_rng(0)
    image = 3 * ndimage.gaussian_filter(rng.normal(size=shape), 0.8).astype("f")
    images = np.stack([np.roll(image, n - 1, n % 3) for n in range(atlases)])
    images += rng.normal(0, 0.2, images.shape)
    labels = rng.integers(4, size=images.shape, dtype=np.uint8)
    labels[:, :2, :3] = 2
    return Case("a", image, (1, 1, 1), Atlases(tuple("wxyz")[:atlases], images, labels))


@pytest.fixture
def small_blocks(monkeypatch):
    for module in (joint, nonlocal_means, sparse):
        monkeypatch.setattr(module, "_BLOCK_SIDE", 4)


@pytest.mark.parametrize(
    ("name", "params"),
    [
        ("lwv", {"patch_radius": 2, "power": 2}),
        ("pbm", RADII | {"preselection": 0.98, "bandwidth": 1}),
        ("pbm", {"patch_radius": 2, "search_radius": 0, "preselection": 1, "bandwidth": 0.5}),
        ("jlf", RADII | {"beta": 2, "ridge": 0.1, "stride": 1}),
        ("jlf", RADII | {"beta": 2, "ridge": 0.1, "stride": 2}),
        ("jlf", {"patch_radius": 4, "search_radius": 2, "beta": 2, "ridge": 0.1, "stride": 2}),
        ("jlf", {"patch_radius": 2, "search_radius": 1, "beta": 1.5, "ridge": 0.01, "stride": 1}),
        ("spbm", RADII | {"sparsity": 0.1, "candidates": 1000}),
        ("spbm", {"patch_radius": 2, "search_radius": 1, "sparsity": 0.02, "candidates": 10}),
    ],
)
def test_a_patch_method_equals_its_plain_equations(small_blocks, name, params):
    # Padded, because a continued edge repeats patches, and the lasso may then pick either.
    case = noisy_case((9, 8, 10))
    for face in range(3):
        np.moveaxis(case.atlases.labels, face + 1, 0)[[0, -1] if name == "spbm" else []] = 1
    found, plain = weigh(name, case, **params), getattr(plain_fusion, name)(case, **params)
    assert np.array_equal(found.labels, plain.argmax(0))
    # Two solvers of a lasso may share a weight differently among nearly equal patches.
    assert np.abs(of_every_class(found, 4) - plain).max() < (0.05 if name == "spbm" else 0.003)


def test_staples_probabilities_lead_to_simpleitks_labels():
    case = tissue_example(0, atlases=4).case
    found = weigh("staple", case)
    assert np.array_equal(found.ranking.classes[:, 0], found.labels.take(found.voxels))
    assert found.confidence().min() < 0.9


def test_map_votes_among_the_nearest_atlases():
    image = np.zeros((2, 2, 2), "f")
    images = np.stack([image + away for away in (9, 1, 8, 2, -3)])
    labels = np.stack([np.full(image.shape, label, np.uint8) for label in (1, 1, 1, 2, 2)])
    assert (
        fuse("map", Case("a", image, (1, 1, 1), Atlases(tuple("abcde"), images, labels))) == 2
    ).all()


@pytest.mark.parametrize("name", ["lwv", "pbm", "jlf", "spbm", "ants-jlf"])
def test_intensities_correct_shifted_atlases(name):
    example = tissue_example(0, atlases=4)
    voted, weighed = (
        mean_dice(example.labels, fuse(each, example.case, **FUSION[each]), 3)
        for each in ("majority-vote", name)
    )
    assert weighed > voted


def test_ants_jlf_is_the_same_in_blocks(monkeypatch):
    case = tissue_example(0, atlases=3).case
    whole = fuse("ants-jlf", case, **RADII)
    monkeypatch.setattr(references, "_BLOCK_SIDE", 9)
    assert np.array_equal(fuse("ants-jlf", case, **RADII), whole)


@pytest.mark.parametrize("name", FUSION)
def test_one_thread_and_two_give_the_same_labels(small_blocks, name):
    with reserved_threads(1):
        alone = fuse(name, noisy_case(), **FUSION[name])
    with reserved_threads(2):
        assert np.array_equal(fuse(name, noisy_case(), **FUSION[name]), alone)


@pytest.mark.parametrize("name", FUSION)
def test_a_single_atlas_is_copied(name):
    case = noisy_case(atlases=1)
    assert np.array_equal(fuse(name, case, **FUSION[name]), case.atlases.labels[0])


@pytest.mark.parametrize("name", FUSION)
def test_a_blank_target_gets_labels_that_the_atlases_hold(name):
    case = noisy_case()
    atlases = Atlases(case.atlases.ids, 0 * case.atlases.images, case.atlases.labels.clip(1))
    assert fuse(name, Case("a", 0 * case.image, case.spacing, atlases), **FUSION[name]).min() >= 1


@pytest.fixture
def files(tmp_path):
    """A scan in LAS order with sparse ids, and three atlases that are each wrong on one slice."""
    labels = np.repeat(np.int16([0, 17, 53, 2035]), 4)[:, None, None] * np.ones((1, 9, 8), "i2")
    rng, affine = np.random.default_rng(0), np.diag([-1.0, 2, 1, 1])
    image = np.log1p(labels) + rng.normal(0, 0.5, labels.shape).astype("f")
    save(tmp_path / "target.nii", image, affine)
    for index in range(3):
        wrong, seen = labels.copy(), image + rng.normal(0, 0.05, labels.shape).astype("f")
        wrong[:, :, 3 * index], seen[:, :, 3 * index] = 53, np.log(54)
        save(tmp_path / f"labels{index}.nii", wrong, affine)
        save(tmp_path / f"image{index}.nii", seen, affine)
    patterns = ("--images", tmp_path / "image*", "--labels", tmp_path / "labels*")
    return labels, ("fuse", tmp_path / "target.nii", *patterns, "-o", tmp_path / "out.nii.gz")


@pytest.mark.parametrize("name", FUSION)
def test_sparse_ids_come_out_unchanged(files, command, name):
    labels, arguments = files
    settings = [f"--set={key}={value}" for key, value in FUSION[name].items()]
    assert command(*arguments, "--method", name, *settings)[0] == 0
    fused = nibabel.load(arguments[-1])
    assert set(np.unique(fused.dataobj)) == {0, 17, 53, 2035}
    assert np.mean(fused.dataobj == labels) > 0.9
    assert np.array_equal(fused.affine, np.diag([-1, 2, 1, 1]))


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (["--method", "unet"], "not a fusion method"),
        (["--method", "jlf", "--set", "rigde=1"], "Did you mean 'ridge'?"),
        (["--labels", "nothing*"], "no volume matches"),
        (["--labels", "labels[01]*"], "--images matches 3 files and --labels 2"),
        (["-o", "labels0.nii"], "would be overwritten"),
        (["--images", "[it]*[01t].nii"], "matches the target"),
        (["--images", "image[01]*", "--labels", "labels[12]*"], "would be paired with"),
        (["-o", "out.png"], ".nii or .nii.gz"),
    ],
)
def test_fuse_refuses_bad_input(files, command, tmp_path, monkeypatch, extra, message):
    monkeypatch.chdir(tmp_path)
    target, given = files[1][:2], [*zip(files[1][2::2], files[1][3::2], strict=True)]
    kept = (word for option in given if option[0] not in extra for word in option)
    code, _, err = command(*target, *kept, *extra)
    assert (code, message in err) == (2, True)
