import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nibabel import affines
from scipy import ndimage
from scipy.spatial.transform import Rotation

import atlasbench
from atlasbench.data.checks.files import check_scan
from atlasbench.data.phantom import make_head
from atlasbench.imaging.brain_masks import brain_mask
from atlasbench.imaging.formats import read_labels, write_volume
from atlasbench.imaging.intensities import landmarks, match_landmarks, normalise
from atlasbench.imaging.volumes import Image
from atlasbench.spec.keys import PrepareSpec
from atlasbench.stages.inputs import CaseInput, MethodSetup
from atlasbench.stages.job import Worker
from atlasbench.stages.predict import segment
from atlasbench.stages.prepare.scans import PrepareImage, stored_image
from atlasbench.stages.prepare.standardise import FindRegion
from atlasbench.store import Entry, Store
from atlasbench_registry import Method, Params, Task
from builders import assert_on_grid_of, save, stored_as, write_heads, write_spec
from scan_files import nifti


class Threshold(Method):
    name = "threshold"

    def predict(self, case):
        return case.image > (case.image.min() + case.image.max()) / 2


@given(
    pairs=st.permutations(["LR", "PA", "IS"]),
    signs=st.tuples(*[st.integers(0, 1)] * 3),
    angles=st.tuples(*[st.floats(-45, 45)] * 3),
    spacing=st.tuples(*[st.floats(0.6, 3)] * 3),
    resampled=st.booleans(),
    shear=st.sampled_from([0, 1e-4]),
)
def test_any_orientation_and_spacing_survives_the_trip_in_and_out(
    tmp_path_factory, pairs, signs, angles, spacing, resampled, shear
):
    folder = tmp_path_factory.mktemp("trip")
    bright = np.zeros((9, 11, 13), bool)
    bright[1:5, 2:9, 7:12] = True
    linear = (Rotation.from_euler("xyz", angles, degrees=True).as_matrix() + shear) * spacing
    scan = Image(bright * np.float32(100) + 1, affines.from_matvec(linear, [-40, 7, 12]))
    scan = stored_as(scan, [pair[sign] for pair, sign in zip(pairs, signs, strict=True)])
    (file,), doubts = check_scan(nifti(scan, folder / "in.nii"))
    worker = Worker(Store(folder))
    job = PrepareImage(file, None, PrepareSpec(spacing=0.3 if resampled else None))
    job.perform(worker)
    setup = MethodSetup(Threshold, Params(), Task(("", "bright"), (), ()), (0, 2035))
    labels, _ = segment(setup.instantiate(), setup, CaseInput("", job.key, ()), file.grid, worker)
    write_volume(labels, folder / "out.nii.gz", like=file.path)
    assert not doubts
    assert np.array_equal(read_labels(folder / "out.nii.gz").array, (scan.array > 1) * 2035)
    assert_on_grid_of(folder / "out.nii.gz", file.path)


def test_histogram_standardisation_undoes_a_change_of_contrast():
    image = make_head(24, 0, 0)[0]
    plain, bent = normalise(image), normalise(Image(image.array**2, image.affine))
    first, second = (match_landmarks(each, landmarks(plain)).array for each in (plain, bent))
    assert np.abs(first - second).mean() < 0.2 * np.abs(plain.array - bent.array).mean()
    assert np.median(second) == pytest.approx(np.median(plain.array), abs=0.03)


def test_the_brain_mask_keeps_the_brain_and_drops_the_scalp():
    image, labels = make_head(80, 0, 0)
    brain, mask = labels.array > 0, brain_mask(image)
    scalp = (image.array > 0.7 * np.median(image.array[labels.array == 2])) & ~brain
    assert mask[brain].mean() > 0.99
    assert mask[scalp].mean() < 0.05


@pytest.mark.filterwarnings("ignore::atlasbench.InputWarning")
def test_a_crop_is_found_from_training_labels_alone_and_undone_for_scoring(
    tmp_path, performed, home
):
    write_heads(tmp_path, ["train"] * 3 + ["test"], size=40)
    image, labels = make_head(40, 0, 3)
    for name, array in (("image3", image.array), ("label3", labels.array)):
        moved = ndimage.rotate(np.pad(array, ((9, 0), (0, 5), (0, 0))), 8, reshape=False, order=0)
        save(tmp_path / f"{name}.nii.gz", moved, image.affine)
    dataset = {"path": "manifest.csv", "labels": [17, 53]}
    prepare = {"crop": True, "intensity": "histogram", "crop_margin_mm": 12}
    spec = write_spec(
        tmp_path, ["majority-vote"], dataset=dataset, prepare=prepare, split={"validation": 0}
    )
    assert atlasbench.run(spec)["dice"][0] > 0.75
    (region,) = (job for job in performed if isinstance(job, FindRegion))
    store = Store(home.store)
    assert (
        np.prod(store.facts(region.key, dict)["shape"])
        < stored_image(store, region.template).array.size / 4
    )

    performed.clear()
    save(tmp_path / "label3.nii.gz", np.roll(moved, 6, 2), image.affine)
    assert atlasbench.run(spec)["dice"][0] < 0.3
    assert {job.stage for job in performed} == {"score"}


def region_around(store, cubes, size):
    """Each of `cubes` is a case's corners of 4³ labels. Its scan lies 3 voxels on along x."""
    store.put("prepare/t", Entry({"image": np.zeros((40, 40, 40)), "affine": np.eye(4)}))
    store.put("register/t", Entry({"matrix": affines.from_matvec(np.eye(3), [3, 0, 0])}))
    for case, corners in enumerate(cubes):
        labels = np.zeros((40, 40, 40), np.uint8)
        for x, y, z in corners:
            labels[x : x + 4, y : y + 4, z : z + 4] = 17
        store.put(f"prepare/l{case}", Entry({"labels": labels}))
    examples = tuple((f"prepare/l{case}", "register/t") for case in range(len(cubes)))
    return FindRegion("prepare/t", examples, (17,), 8.0, size).compute(Worker(store))


def test_a_box_of_fixed_size_lies_around_the_mean_of_the_labels(tmp_path):
    region = region_around(Store(tmp_path), [[(10, 20, 5)], [(14, 20, 7)]], (8, 10, 12))
    # The mean centre is (13.5 − 3, 21.5, 7.5).
    assert region.arrays["to_template"][:3, 3].tolist() == [7, 17, 2]
    assert region.facts["shape"] == [8, 10, 12]


def test_a_box_between_two_structures_is_refused(tmp_path):
    with pytest.raises(atlasbench.WorkError, match=r"holds only 0%.*one structure a run"):
        region_around(Store(tmp_path), [[(4, 9, 9), (30, 9, 9)]], (8, 8, 8))


def test_a_crop_size_implies_a_crop():
    assert PrepareSpec(crop_size=32).learns
    assert PrepareSpec(crop_size=32).model_dump(mode="json")["crop_size"] == [32, 32, 32]
    assert PrepareSpec(crop=True).model_dump()["crop_size"] is None
