import gzip
import resource
import subprocess
import sys

import nibabel
import numpy as np
import pytest
import SimpleITK as sitk
from nibabel import affines
from scipy.spatial.transform import Rotation

from atlasbench import InputError, InputWarning
from atlasbench.data.phantom import make_head
from atlasbench.imaging.formats import file_digest, read_image, read_labels
from atlasbench.imaging.volumes import Image, LabelMap, require_same_grid
from builders import save
from scan_files import LPS, SAVED_AS, dicom, itk, nifti

OBLIQUE = affines.from_matvec(
    Rotation.from_euler("xyz", [10, -20, 15], degrees=True).as_matrix() * [1, 1.5, 2], [-9, 4, 30]
)
HEAD, TISSUES = make_head(16, 0, 0)
IMAGE = Image(HEAD.array.round(), OBLIQUE)
LABELS = LabelMap(TISSUES.array.astype("u2") * 40, OBLIQUE)


@pytest.mark.filterwarnings("error::atlasbench.InputWarning")
@pytest.mark.parametrize("form", SAVED_AS)
def test_an_oblique_scan_and_sparse_ids_read_the_same_however_they_were_saved(tmp_path, form):
    for volume, read in ((IMAGE, read_image), (LABELS, read_labels)):
        path = SAVED_AS[form](volume, tmp_path)
        found, expected = read(path).canonical(), volume.canonical()
        assert np.array_equal(found.array, expected.array)
        assert found.affine == pytest.approx(expected.affine, abs=1e-3)


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_digest_follows_the_voxels(tmp_path, form):
    assert len({file_digest(SAVED_AS[form](v, tmp_path)) for v in (IMAGE, LABELS)}) == 2


@pytest.mark.parametrize("kept", [0, 0.6])
@pytest.mark.parametrize("form", SAVED_AS)
def test_a_truncated_or_empty_file_is_refused_by_name(tmp_path, form, kept):
    path = SAVED_AS[form](IMAGE, tmp_path)
    largest = max((p for p in tmp_path.rglob("*") if p.is_file()), key=lambda p: p.stat().st_size)
    if path.is_dir():
        largest = path / "IM1000"
    largest.write_bytes(largest.read_bytes()[: int(kept * largest.stat().st_size)])
    with pytest.raises(InputError, match=f"{path.name}.* (truncated|empty|damaged)"):
        read_image(path)


def test_a_flipped_bit_in_a_compressed_file_is_noticed(tmp_path):
    stored = bytearray(gzip.compress(nifti(IMAGE, tmp_path / "a.nii").read_bytes(), 0))
    stored[5000] ^= 1
    (tmp_path / "a.nii.gz").write_bytes(stored)
    with pytest.raises(InputError, match="CRC"):
        read_image(tmp_path / "a.nii.gz")


def test_ids_that_a_scale_factor_leaves_slightly_off_are_whole(tmp_path):
    ids = np.float32([0, 17, 53, 2035]).reshape(1, 2, 2)
    nibabel.Nifti1Image(ids, np.eye(4), dtype="i2").to_filename(tmp_path / "a.nii")
    assert np.array_equal(read_labels(tmp_path / "a.nii").array, ids)


def test_fsls_matrix_beside_an_analyze_pair_is_not_its_orientation(tmp_path):
    nibabel.AnalyzeImage(IMAGE.array, np.eye(4)).to_filename(tmp_path / "a.hdr")
    np.savetxt(tmp_path / "a.mat", np.eye(4))
    with pytest.warns(InputWarning, match="LAS is assumed"):
        assert np.array_equal(read_image(tmp_path / "a.hdr").array, IMAGE.array)


def test_nan_voxels_count_as_zero_with_a_warning(tmp_path):
    array = IMAGE.array.copy()
    array[0, 0, :3] = np.nan
    with pytest.warns(InputWarning, match=r"a\.nii has 3 NaN"):
        assert read_image(save(tmp_path / "a.nii", array)).array[0, 0, :3].tolist() == [0, 0, 0]


def test_a_contradicting_qform_is_a_warning_that_names_the_form_used(tmp_path):
    image = nibabel.Nifti1Image(IMAGE.array, OBLIQUE)
    image.set_qform(LPS @ OBLIQUE, 1)
    image.to_filename(tmp_path / "a.nii")
    with pytest.warns(InputWarning, match="qform .* contradicts .* the sform was used"):
        assert read_image(tmp_path / "a.nii").affine == pytest.approx(OBLIQUE, abs=1e-5)


def test_a_header_with_no_orientation_warns_and_one_with_no_spacing_is_refused(tmp_path):
    path = nifti(IMAGE, tmp_path / "a.nii", qform=0, sform=0)
    with pytest.warns(InputWarning, match="LAS is assumed"):
        read_image(path)
    stored = path.read_bytes()
    path.write_bytes(stored[:80] + bytes(4) + stored[84:])
    with pytest.raises(InputError, match="spacing of 0"):
        read_image(path)


def test_grids_may_differ_by_rounding_but_not_by_a_shift_or_a_tilt():
    def compare(change):
        require_same_grid(IMAGE.grid, "a", Image(IMAGE.array, OBLIQUE + change).grid, "b")

    compare(np.pad(np.full((3, 4), 4e-5), ((0, 1), (0, 0))))
    with pytest.raises(InputError, match=r"a and b .*origin \(-9, 4, 30\).*origin \(-8, 4, 30\)"):
        compare(affines.from_matvec(np.eye(3), [1, 0, 0]) - np.eye(4))
    tilted = OBLIQUE @ affines.from_matvec(Rotation.from_euler("y", 0.1).as_matrix())
    tilted[:3, :3] *= np.divide(IMAGE.grid.spacing, affines.voxel_sizes(tilted))
    with pytest.raises(InputError, match=r"axes \[\[0\.9077.* against .*axes \[\[0\.9[^0]"):
        compare(tilted - OBLIQUE)


@pytest.mark.parametrize("dtype", ["u1", "i2", "f4"])
def test_a_label_file_that_holds_intensities_is_refused(tmp_path, dtype):
    scan = make_head(32, 0, 0)[0].array
    scan = (scan / scan.max() * (100 if dtype == "u1" else 3000)).round().astype(dtype)
    with pytest.raises(InputError, match=r"t1\.nii is not a label map: it holds intensities"):
        read_labels(save(tmp_path / "t1.nii", scan))


def test_hundreds_of_small_parcels_are_labels_and_too_many_are_refused(tmp_path):
    def parcels(side):
        ids = np.arange(side**3, dtype="i4").reshape((side,) * 3)
        return save(tmp_path / "a.nii", np.kron(ids, np.ones((2, 2, 2), "i4")))

    assert len(read_labels(parcels(8)).ids()) == 512
    with pytest.raises(InputError, match="10,648 different labels, and the limit is 10,000"):
        read_labels(parcels(22))


def test_several_volumes_are_refused_in_itks_formats_too(tmp_path):
    image = sitk.GetImageFromArray(IMAGE.array)
    for name, several in (("a.nrrd", sitk.JoinSeries), ("a.mha", sitk.Compose)):
        sitk.WriteImage(several(image, image), tmp_path / name)
        with pytest.raises(InputError, match=f"{name} .*several volumes"):
            read_image(tmp_path / name)
    sitk.WriteImage(sitk.JoinSeries([image]), tmp_path / "a.nrrd")
    assert np.array_equal(read_image(tmp_path / "a.nrrd").array, IMAGE.array.T)


def test_a_dicom_series_must_be_whole_and_alone(tmp_path):
    folder = dicom(IMAGE, tmp_path)
    with pytest.raises(InputError, match="single DICOM slice"):
        read_image(folder / "IM1919")
    (folder / "IM1919").unlink()
    with pytest.raises(InputError, match="from 2 to 4 mm apart, so some are missing"):
        read_image(folder)
    with pytest.raises(InputError, match="2 DICOM series"):
        read_image(dicom(IMAGE, tmp_path, "1.2.826.0.1.3680043.2.1125.2"))


def test_headers_that_claim_30000_voxels_a_side_are_refused_under_a_4_gb_cap(tmp_path):
    header = nibabel.Nifti1Header()
    header.set_data_shape((30000,) * 3)
    (tmp_path / "a.nii").write_bytes(header.binaryblock + bytes(100))
    (tmp_path / "b.nii.gz").write_bytes(gzip.compress(header.binaryblock + bytes(100)))
    for name in ("c.nrrd", "d.mha"):
        stored = itk(IMAGE, tmp_path / name).read_bytes()
        (tmp_path / name).write_bytes(stored.replace(b"16 19 16", b"30000 30000 30000", 1))
    names = sorted(path.name for path in tmp_path.iterdir())
    (tmp_path / "m.csv").write_text("id,image,label\n1,a.nii,b.nii.gz\n2,c.nrrd,d.mha")
    ended = subprocess.run(
        [sys.executable, "-m", "atlasbench", "data", "check", tmp_path / "m.csv"],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9,) * 2),
    )
    assert ended.returncode == 2
    for name in names:
        assert f"{name} has 30000×30000×30000 voxels, and the limit is" in ended.stdout


@pytest.mark.filterwarnings("ignore::atlasbench.InputWarning")
@pytest.mark.parametrize(
    "name",
    ["anatomical.nii", "resampled_anat_moved.nii", "mniLR.nii.gz", "mniRL.nii.gz", "zstat1.nii.gz"],
)
def test_real_nifti_files_read_as_itk_reads_them(real_data, name):
    ours, theirs = (
        read_image(real_data / "formats" / name),
        sitk.ReadImage(real_data / "formats" / name),
    )
    assert np.array_equal(ours.array, np.nan_to_num(sitk.GetArrayFromImage(theirs).T))
    for voxel in ((0, 0, 0), (5, 9, 2)):
        point = (LPS @ ours.affine @ (*voxel, 1))[:3]
        assert point == pytest.approx(theirs.TransformIndexToPhysicalPoint(voxel), abs=1e-3)


def test_the_other_real_files(real_data):
    folder = real_data / "formats"
    for name in ("example4d.nii.gz", "example_nifti2.nii.gz"):
        with pytest.raises(InputError, match=f"{name} .*several volumes"):
            read_image(folder / name)
    with pytest.warns(InputWarning, match="Analyze"):
        analyze = read_image(folder / "avg152T1.hdr")
    voxels = np.fromfile(folder / "avg152T1.img", "u1").reshape(91, 109, 91).T
    assert np.corrcoef(analyze.array.ravel(), voxels.ravel())[0, 1] == pytest.approx(1)
    assert str(analyze.grid).startswith("91×109×91 voxels of 2×2×2 mm, LAS")
    assert str(read_image(folder / "brain.mgz").grid).startswith(
        "256×256×256 voxels of 1×1×1 mm, LIA"
    )
    with pytest.raises(InputError, match="intensities"):
        read_labels(folder / "brain.mgz")
