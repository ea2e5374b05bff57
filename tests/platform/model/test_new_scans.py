"""Scans that are unlike the training scans: in spacing, skull, contrast or field of view."""

import shutil

import numpy as np
import pandas as pd
import pytest
from nibabel import affines
from scipy import ndimage
from scipy.spatial.transform import Rotation

import atlasbench
from atlasbench import InputError, InputWarning
from atlasbench.data.checks.files import check_scan
from atlasbench.data.labels.tables import read_label_table
from atlasbench.imaging.appearance import has_noisy_background, what_it_shows
from atlasbench.imaging.formats import read_image, read_labels, write_volume
from atlasbench.imaging.label_fit import label_fit
from atlasbench.imaging.metrics import mean_dice
from atlasbench.imaging.resampling import resample_image, resample_labels
from atlasbench.imaging.volumes import Image, LabelMap
from atlasbench.model.doubts import share_of_fit
from atlasbench.registration.recognition import recognise_brain
from atlasbench.spec.keys import PrepareSpec
from atlasbench.stages.job import Worker
from atlasbench.stages.prepare.contrasts import PrepareContrasts
from atlasbench.stages.prepare.scans import PrepareImage
from atlasbench.stages.train import Train
from atlasbench.store import Store
from builders import stored_as, survey_of, write_spec
from made_up_heads import as_mp2rage, in_sequence, in_slices, with_head

pytestmark = pytest.mark.filterwarnings("ignore::atlasbench.InputWarning")

# It tells the tissues by their intensity, and fails at any other spacing than it learnt.
THRESHOLDS = """
class Plugin(Method):
    name = "thresholds"
    def fit(self, training, validation):
        assert all(np.allclose(each.case.spacing, 4) for each in training)
        image, labels = training[0].case.image, training[0].labels
        self.means = np.array([np.median(image[labels == c]) for c in range(3)])
    def save(self, folder): np.save(folder / "means.npy", self.means)
    def load(self, folder): self.means = np.load(folder / "means.npy")
    def predict(self, case):
        assert np.allclose(case.spacing, 4)
        return np.abs(case.image[..., None] - self.means).argmin(-1)
"""


def brain(seed, mm=4):
    """A stripped brain of 1.2 L: cortex 1, white matter 2, and ventricles 3 and 4."""
    rng = np.random.default_rng(seed)
    shape = tuple(round(side / mm) for side in (144, 176, 136))
    x, y, z = np.meshgrid(*(mm * (np.arange(n) - n / 2) for n in shape), indexing="ij")
    a, b, c = np.array([62, 78, 58]) * rng.uniform(0.96, 1.04, 3)
    radius = np.sqrt((x / (a - y / 12)) ** 2 + (y / b) ** 2 + (z / c) ** 2)
    folds = ndimage.gaussian_filter(rng.normal(size=shape), 6 / mm)
    fluid = ((np.abs(x) - 14) / 9) ** 2 + (y / 30) ** 2 + ((z - 8) / 12) ** 2 < 1
    white = radius + 0.03 * folds / folds.std() < 0.78
    labels = np.select([fluid & (x < 0), fluid, white, radius < 1], [3, 4, 2, 1]).astype("u1")
    values = np.array([0, 66, 100, 25, 25])[labels] + rng.normal(0, 2, shape)
    affine = np.diag([mm, mm, mm, 1.0])
    return Image((values * (labels > 0)).astype("f4"), affine), LabelMap(labels, affine)


def dataset(folder, training, tested):
    lines = ["id,image,label,split"]
    for index, (image, labels) in enumerate([*training, *tested]):
        write_volume(image, folder / f"{index}.nii")
        write_volume(labels, folder / f"{index}_seg.nii")
        lines.append(
            f"{index},{index}.nii,{index}_seg.nii,{'train' if index < len(training) else 'test'}"
        )
    (folder / "manifest.csv").write_text("\n".join(lines))
    return folder


def benchmark(folder, method, **keys):
    """Each test case's Dice."""
    keys = {
        "dataset": {"path": "manifest.csv", "labels": [1, 2], "subjects": "as-given"},
        "report": {"images": False},
    } | keys
    atlasbench.run(write_spec(folder, [method], split={"validation": 0}, **keys))
    return atlasbench.results().groupby("case")["dice"].mean().tolist()


def dice(path, truth):
    found = read_labels(path)
    assert found.grid.matches(truth.grid)
    return mean_dice(*(each.array * (each.array < 3) for each in (truth, found)), 3)


def saved(image, path):
    write_volume(image, path)
    return path


def test_what_real_scans_show(real_data):
    expected = {
        "heads/head_t1.nii.gz": "head",
        "heads/head_pd.nii.gz": "head",
        "clinical/sub-01/ses-1/anat/sub-01_ses-1_FLAIR.nii.gz": "head",
        "miccai2012/1128_SS.nii.gz": "brain",
        "Task04_Hippocampus/imagesTr/hippocampus_001.nii.gz": "other",
    }
    for name, shows in expected.items():
        scan = read_image(real_data / name).canonical()
        assert (what_it_shows(scan), has_noisy_background(scan)) == (shows, False)


@pytest.mark.parametrize("border", [0, 2, 20])
def test_mp2rages_noise_is_told_within_a_blank_border(border):
    head = with_head(*brain(0))[0]
    for scan, is_noisy in ((head, False), (as_mp2rage(head), True), (brain(0)[0], False)):
        assert has_noisy_background(Image(np.pad(scan.array, border), scan.affine)) == is_noisy


def test_a_model_gets_every_scan_at_its_spacing(tmp_path, performed, install_plugin):
    install_plugin("thresholds", THRESHOLDS)
    fine = brain(5, mm=2)
    folder = dataset(tmp_path / "d", [brain(0), brain(1), brain(2, mm=2)], [fine])
    assert "the spacings are mixed" in atlasbench.check_data(folder).warnings[0]
    (tested,) = benchmark(folder, "thresholds")
    with pytest.warns(InputWarning, match="2×2×2 mm voxels, and was segmented at the 4×4×4 mm"):
        atlasbench.predict("thresholds", folder / "3.nii", tmp_path / "out")
    assert dice(tmp_path / "out/3.nii.gz", fine[1]) == pytest.approx(tested) and tested > 0.7


@pytest.mark.slow
@pytest.mark.parametrize("method", ["majority-vote", "thresholds"])
def test_a_whole_head_scores_as_its_stripped_brain(tmp_path, performed, install_plugin, method):
    install_plugin("thresholds", THRESHOLDS)
    head, truth = with_head(*brain(5))
    tested = [brain(5), (head, truth), (as_mp2rage(head), truth)]
    folder = dataset(tmp_path / "d", [brain(0), brain(1)], tested)
    assert "a skull in 2 scans ('3', '4')" in " ".join(atlasbench.check_data(folder).warnings)
    stripped, whole, noisy = benchmark(folder, method)
    assert stripped > 0.8 and whole > stripped - 0.02 and noisy > stripped - 0.08
    with pytest.warns(InputWarning, match="so it was stripped"):
        atlasbench.predict(method, folder / "3.nii", out := tmp_path / "out")
    assert dice(out / "3.nii.gz", truth) == pytest.approx(whole)
    mask = read_labels(out / "masks/3_mask.nii.gz")
    assert mean_dice(np.sign(truth.array), mask.array, 2) > 0.97

    path, _ = atlasbench.save_masks(folder / "spec.yaml", tmp_path / "masks")
    assert np.array_equal(read_labels(path).array, mask.array)
    mask.array[:, :, : mask.array.shape[2] * 2 // 3] = 0
    write_volume(mask, path)
    atlasbench.predict(method, folder / "3.nii", out, masks=[path])
    assert dice(out / "3.nii.gz", truth) < whole - 0.05
    keys = {"path": "manifest.csv", "labels": [1, 2], "mask_folder": str(path.parent)}
    plan = atlasbench.check_data(write_spec(folder, [method], dataset=keys))
    assert plan.overview["masks"] == 2 and not any("skull" in each for each in plan.warnings)


def test_a_stripped_scan_scores_among_whole_heads(tmp_path, performed):
    heads = [with_head(*brain(seed), seed) for seed in (0, 1, 5)]
    folder = dataset(tmp_path / "d", heads[:2], [heads[2], brain(5)])
    whole, stripped = benchmark(folder, "majority-vote")
    assert whole > 0.8 and stripped > whole - 0.02


@pytest.mark.parametrize("stripped", ["target", "atlas"])
def test_register_finds_the_brain_in_whichever_has_a_skull(tmp_path, stripped):
    pair = [brain(0), with_head(*brain(1))][:: 1 if stripped == "target" else -1]
    folder, name = dataset(tmp_path, pair, []), "atlas-mask" if stripped == "target" else "mask"
    files = folder / "0.nii", folder / "1.nii", tmp_path / "out"
    with pytest.warns(InputWarning, match=f"has a skull .* --{name} replaces it"):
        atlasbench.register(*files, labels=folder / "1_seg.nii")
    found = dice(tmp_path / "out/labels.nii.gz", pair[0][1])
    mask = {name.replace("-", "_"): tmp_path / f"out/{name}.nii.gz"}
    atlasbench.register(*files, labels=folder / "1_seg.nii", **mask)
    assert dice(tmp_path / "out/labels.nii.gz", pair[0][1]) == found > 0.85


@pytest.mark.slow
def test_a_batch_flags_what_is_unlike_goes_past_a_bad_file_and_resumes(
    tmp_path, performed, command
):
    folder = dataset(tmp_path / "d", [brain(seed) for seed in range(3)], [brain(3)])
    benchmark(
        folder, "majority-vote", dataset={"path": "manifest.csv", "labels": {1: "<b> c", 2: "w"}}
    )
    (good, truth), new, out = brain(5), tmp_path / "new", tmp_path / "out"
    blobs = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=good.array.shape), 3)
    scans = {
        "a-good": good.array,
        "cut": good.array[:, :, 14:],
        "inverted": np.where(good.array > 0, 130 - good.array, 0),
        "knee": blobs.clip(0),
    }
    for name, array in scans.items():
        saved(Image(array.astype("f4"), good.affine), new / f"{name}.nii")
    (new / "b-empty.nii").touch()
    code, _, err = command("predict", "majority-vote", new, "-o", out)
    assert (code, "1 of 5 scans failed" in err) == (2, True), err
    checks = pd.read_csv(out / "checks.csv").set_index("case")
    assert checks["status"].tolist() == ["failed", "failed", "doubtful", "ok", "ok"]
    assert [*checks.index] == ["b-empty", "knee", "cut", "a-good", "inverted"]
    assert "another contrast" in checks["notes"]["inverted"] and checks["cut"]["cut"] == "<b> c; w"
    assert dice(out / "inverted.nii.gz", truth) > dice(out / "a-good.nii.gz", truth) - 0.03
    table = pd.read_csv(out / "volumes.csv").groupby("case").first()
    assert table["structure_status"].tolist() == ["ok", "cut", "ok", "failed"]
    assert table["brain_mm3"]["a-good"] == 4**3 * np.count_nonzero(good.array)
    assert table["total_mm3"]["a-good"] == pytest.approx(
        4**3 * np.isin(truth.array, [1, 2]).sum(), 0.03
    )
    page = (out / "overlays.html").read_text()
    assert page.index("knee.png") < page.index("a-good.png")
    assert read_label_table(out / "colours-itksnap.txt") == {0: "background", 1: "<b> c", 2: "w"}
    for name in ("colours-slicer.ctbl", "colours-freeview.txt"):
        assert [len(line.split()) for line in (out / name).read_text().splitlines()] == [6] * 3

    shutil.copy(new / "a-good.nii", new / "b-empty.nii")
    shutil.copy(new / "a-good.nii", new / "cut.nii")
    before = {path.name: path.stat().st_mtime_ns for path in out.glob("*.nii.gz")}
    volumes = atlasbench.predict("majority-vote", new, out)
    changed = {p.name for p in out.glob("*.nii.gz") if before.get(p.name) != p.stat().st_mtime_ns}
    assert changed == {"b-empty.nii.gz", "cut.nii.gz"}
    assert len(volumes) == len(pd.read_csv(out / "volumes.csv")) == 10


@pytest.mark.parametrize(
    "sequence",
    [
        pytest.param("spin-echo T1", marks=pytest.mark.slow),
        pytest.param("T2", marks=pytest.mark.slow),
        "FLAIR",
    ],
)
def test_atlases_segment_a_head_of_another_contrast_in_thick_slices(tmp_path, performed, sequence):
    benchmark(dataset(tmp_path / "d", [brain(0), brain(1)], [brain(2)]), "majority-vote")
    head, truth = with_head(*brain(5, mm=2), sequence=sequence)
    scan = saved(in_slices(head, 2), tmp_path / "new/sub-1/anat/sub-1_T2w.nii")
    with pytest.warns(InputWarning, match="redrawn"):
        volumes = atlasbench.predict("majority-vote", tmp_path / "new", out := tmp_path / "out")
    truth = resample_labels(truth, read_image(scan).grid)
    assert dice(out / "sub-1_T2w.nii.gz", truth) > 0.8 and {*volumes["status"]} == {"ok"}
    mask = read_labels(out / "masks/sub-1_T2w_mask.nii.gz").array
    # In T2, the voxels that are partly fluid are lost.
    assert mean_dice(np.sign(truth.array), mask, 2) > (0.9 if sequence == "T2" else 0.97)


@pytest.mark.slow
def test_what_learnt_one_contrast_refuses_another(tmp_path, performed, install_plugin):
    install_plugin("thresholds", THRESHOLDS)
    benchmark(dataset(tmp_path / "d", [brain(0), brain(1)], [brain(2)]), "thresholds")
    for scan in (in_sequence(brain(5)[0], "T2"), with_head(*brain(5), sequence="FLAIR")[0]):
        with pytest.raises(InputError, match=r"another contrast.* such as jlf"):
            atlasbench.predict("thresholds", saved(scan, tmp_path / "a.nii"), tmp_path / "out")


def test_a_failure_is_forgotten_once_its_folder_has_scans(tmp_path, performed):
    benchmark(dataset(tmp_path / "d", [brain(0)], [brain(1)]), "majority-vote")
    (new := tmp_path / "new").mkdir()
    with pytest.raises(InputError):
        atlasbench.predict("majority-vote", new, out := tmp_path / "out")
    saved(brain(2)[0], new / "ann/t1.nii")
    atlasbench.predict("majority-vote", new, out)
    assert pd.read_csv(out / "checks.csv")["case"].tolist() == ["t1"]


@pytest.mark.slow
def test_a_head_whose_header_is_turned_keeps_its_brain(real_data, tmp_path):
    head, atlas = (
        Image(scan.array[::2, ::2, ::2], scan.affine @ np.diag([2, 2, 2, 1]))
        for name in ("heads/head_t1", "miccai2012/1001_SS")
        for scan in [read_image(real_data / f"{name}.nii.gz").canonical()]
    )
    turns = Rotation.from_rotvec([(0, 0, 0), (90, 0, 0), (0, 0, 180)], True).as_matrix()
    upright, *turned = (
        recognise_brain(scan.canonical(), atlas).mask.sum() * np.prod(head.grid.spacing) / 1000
        for turn in turns
        for scan in [Image(head.array, affines.from_matvec(turn) @ head.affine)]
    )
    assert turned == pytest.approx([upright] * 2, 0.03) and 1250 < upright < 1650
    turned = Image(head.array, affines.from_matvec(turns[1]) @ head.affine)
    files = saved(turned, tmp_path / "head.nii"), saved(atlas, tmp_path / "atlas.nii")
    assert not atlasbench.register(*files, tmp_path / "out")["problem"]


@pytest.mark.parametrize("is_stripped", [False, True])
def test_a_further_contrast_that_lies_off_is_brought_back(tmp_path, is_stripped):
    first = brain(0, mm=3)[0] if is_stripped else with_head(*brain(0, mm=3))[0]
    second = with_head(*brain(0, mm=3), sequence="T2")[0]
    off = affines.from_matvec(Rotation.from_euler("xz", (5, -4), True).as_matrix(), (9, -12, 3))
    store, found = Store(tmp_path / "store"), []
    for place, registers in ((np.eye(4), False), (off, False), (off, True)):
        paths = (
            saved(first, tmp_path / "a.nii"),
            saved(Image(second.array, place @ second.affine), tmp_path / "b.nii"),
        )
        (file, other), _ = check_scan(paths[0], None, paths[1:])
        image = PrepareImage(file, None, PrepareSpec())
        job = PrepareContrasts((other,), image.key, False, file if registers else None)
        for each in (image, job):
            each.perform(Worker(store))
        found.append(store.get(job.key).arrays["contrasts"][0][first.array > 0])
    assert np.corrcoef(found)[0, 1] < 0.6 and np.corrcoef(found)[0, 2] > 0.95


def test_a_network_learns_what_only_a_further_contrast_shows(tmp_path, performed, install_plugin):
    def case(seed):
        """The first scan shows nothing. The second has another grid and axis order."""
        rng, affine = np.random.default_rng(seed), np.eye(4)
        spots = ndimage.gaussian_filter(rng.normal(size=(16,) * 3), 2) > 0
        shown = Image(spots.astype("f4"), affine)
        shown = stored_as(resample_image(shown, shown.grid.with_spacing((0.5, 0.5, 1))), "PIL")
        saved(shown, tmp_path / f"d/{seed}_t2.nii")
        return Image(rng.random(spots.shape, "f4"), affine), LabelMap(spots.astype("u1"), affine)

    install_plugin("old", OLD_PLUGIN)
    cases = [*map(case, range(3))]
    folder = dataset(tmp_path / "d", cases[:2], cases[2:])
    rows = (folder / "manifest.csv").read_text().split("\n")
    ends = ["T2", *(f"{n}_t2.nii" for n in range(3))]
    (folder / "manifest.csv").write_text("\n".join(map(",".join, zip(rows, ends, strict=True))))
    unet = {"name": "unet", "params": {"channels": 4, "learning_rate": 0.02}}
    keys = {"dataset": {"path": "manifest.csv", "contrasts": ["t2"]}, "split": {"validation": 0}}
    spec = write_spec(
        folder,
        [unet, {**unet, "name": "old", "training": {"steps": 1}}],
        training={"steps": 60},
        **keys,
    )
    board = atlasbench.run(spec).set_index("method")
    assert (
        board["contrasts"].to_dict() == {"unet": "t2", "old": ""} and board["dice"]["unet"] > 0.85
    )
    assert [job.setup.task.scans for job in performed if isinstance(job, Train)] == [2, 1]
    alone = shutil.copy(folder / "2.nii", tmp_path / "alone.nii")
    with pytest.raises(InputError, match="--contrast t2=PATH"):
        atlasbench.predict("unet", alone, tmp_path / "out")
    atlasbench.predict("unet", alone, tmp_path / "out", contrasts={"T2": folder / "2_t2.nii"})
    atlasbench.predict("unet", folder / "2.nii", tmp_path / "out")
    for name in ("alone", "2"):
        found = read_labels(tmp_path / f"out/{name}.nii.gz").array
        assert mean_dice(cases[2][1].array, found, 2) == pytest.approx(board["dice"]["unet"])


OLD_PLUGIN = """
from atlasbench_methods.gates.methods import UNet

class Plugin(UNet):
    name = "old"
    def channels(self, case):
        assert case.image.ndim == 3
        return case.image[None]
"""


@pytest.mark.parametrize("ids", [[31, 32], [47, 48]], ids=["amygdala", "hippocampus"])
def test_true_labels_of_a_few_structures_are_never_doubted_for_their_fit(real_data, tmp_path, ids):
    paths = [real_data / f"miccai2012/1000_{ending}.nii.gz" for ending in ("SS", "glm")]
    (tmp_path / "one.csv").write_text("id,image,label\na,{},{}".format(*paths))
    scan = survey_of(tmp_path / "one.csv", labels=ids).dataset.scans["a"]
    image, labels = read_image(paths[0]).canonical(), read_labels(paths[1]).canonical()
    drawn = LabelMap(labels.array * np.isin(labels.array, ids), labels.affine)
    share = share_of_fit(label_fit(image, drawn), scan.label_fit)
    assert share == (None if ids == [31, 32] else pytest.approx(1, abs=0.01))
