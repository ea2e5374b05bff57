"""Files as scanners, viewers and people leave them."""

import gzip
import struct

import h5py
import nibabel
import numpy as np
import pydicom
import pytest

import atlasbench
from atlasbench import InputError, InputWarning
from atlasbench.imaging.formats import read_image, read_labels, segment_names
from atlasbench.imaging.specks import find_specks
from atlasbench.imaging.volumes import Image, LabelMap
from builders import save
from scan_files import dicom, enhanced_dicom, itk, mgh, minc1, minc2, nifti, segmentation

pytestmark = pytest.mark.filterwarnings("error::atlasbench.InputWarning")

AFFINE = np.array([[0.9, 0, 0, -5], [0, 1.1, 0, 3], [0, 0, 1.5, 8], [0, 0, 0, 1]])
SCAN = Image(np.random.default_rng(0).integers(1, 99, (7, 8, 14)).astype("f4") * 4, AFFINE)
LABELS = LabelMap(np.zeros((7, 8, 14), "u1"), AFFINE)
LABELS.array[1:4, 2:6, 3:8], LABELS.array[4:6, 2:6, 3:8] = 1, 2
TWO = [("anterior", 1, 0), ("posterior", 2, 0)]


def assert_is_the_scan(path):
    found = read_image(path).canonical()
    assert found.grid.matches(SCAN.grid) and np.array_equal(found.array, SCAN.array)


@pytest.mark.parametrize("name", ["b.nii", "b.nii.gz", "b.mgz", "b.nrrd", "b.img", "b.dcm", "b"])
@pytest.mark.parametrize(
    ("write", "own"),
    [
        *((nifti, "a.nii"), (nifti, "a.nii.gz"), (mgh, "a.mgh"), (mgh, "a.mgz")),
        *((itk, "a.nrrd"), (itk, "a.mha"), (minc1, "a.mnc"), (minc2, "a.mnc")),
        (lambda scan, path: enhanced_dicom(scan, path, [*range(14)]), "a.dcm"),
    ],
)
def test_any_format_is_read_under_any_name(tmp_path, write, own, name):
    assert_is_the_scan(write(SCAN, tmp_path / own).rename(tmp_path / name))


def test_a_truncated_file_under_another_name_is_still_refused(tmp_path):
    content = nifti(SCAN, tmp_path / "a.nii").read_bytes()
    (tmp_path / "b.nii").write_bytes(gzip.compress(content[:-8]))
    with pytest.raises(InputError, match="truncated"):
        read_image(tmp_path / "b.nii")


def edited(path, old, new):
    path.write_bytes(path.read_bytes().replace(old, new + old, 1))
    return path


def minc_in(unit, scan, folder):
    with h5py.File(minc2(scan, folder / "a.mnc"), "a") as file:
        for axis in file["minc-2.0/dimensions"].values():
            axis.attrs["units"] = np.bytes_(unit)
    return folder / "a.mnc"


@pytest.mark.parametrize(("unit", "mm"), [("um", 1e-3), ("microns", 1e-3), ("cm", 10), ("m", 1e3)])
@pytest.mark.parametrize(
    "write",
    [
        lambda u, s, d: edited(
            itk(s, d / "a.nrrd"), b"endian", f'space units: "{u}" "{u}" "{u}"\n'.encode()
        ),
        lambda u, s, d: edited(itk(s, d / "a.mha"), b"DimSize", f"DistanceUnits = {u}\n".encode()),
        minc_in,
    ],
)
def test_any_unit_of_length_becomes_millimetres(tmp_path, write, unit, mm):
    assert_is_the_scan(
        write(unit, Image(SCAN.array, np.diag([1 / mm] * 3 + [1]) @ AFFINE), tmp_path)
    )


def test_an_unknown_unit_is_refused(tmp_path):
    with pytest.raises(InputError, match="'furlong', which is no known length"):
        read_image(minc_in("furlong", SCAN, tmp_path))


def test_analyze_has_its_unit_and_only_our_own_warning(tmp_path, caplog):
    image = nibabel.AnalyzeImage(LABELS.array, None)
    image.header["vox_units"] = b"cm"
    image.to_filename(path := tmp_path / "a.hdr")
    header = bytearray(path.read_bytes())
    struct.pack_into("=f", header, 80, -1.0)
    path.write_bytes(header)
    with pytest.warns(InputWarning, match="is Analyze"):
        assert read_labels(path).grid.spacing == (10, 10, 10)
    assert not caplog.records


def test_frames_are_sorted_by_position_and_each_has_its_own_scale(tmp_path):
    interleaved = [*range(0, 14, 2), *range(1, 14, 2)]
    assert_is_the_scan(enhanced_dicom(SCAN, tmp_path / "a.dcm", interleaved))
    assert_is_the_scan(enhanced_dicom(SCAN, tmp_path / "b/1", interleaved, [1, 2] * 7).parent)
    for order, cause in (([*range(14)] * 2, "several volumes"), ([0, 1, 2, 4, 5], "missing")):
        with pytest.raises(InputError, match=cause):
            read_image(enhanced_dicom(SCAN, tmp_path / "c.dcm", order))


@pytest.mark.parametrize("own_series", [False, True])
def test_a_localiser_is_left_out(tmp_path, own_series):
    folder = dicom(SCAN, tmp_path / "patient/study/series")
    stray = pydicom.dcmread(next(folder.iterdir()))
    stray.ImageOrientationPatient, stray.SOPInstanceUID = [1, 0, 0, 0, 0, -1], "1.2.3"
    if own_series:
        stray.SeriesInstanceUID, stray.SeriesDescription = "1.2.4", "AAHead_Scout"
    stray.save_as(folder / "first")
    with pytest.warns(InputWarning, match="localiser"):
        assert_is_the_scan(tmp_path / "patient")


def test_raw_data_beside_a_series_is_passed_over(tmp_path):
    other = pydicom.dcmread(next(dicom(SCAN, tmp_path).iterdir()))
    other.SOPClassUID = other.file_meta.MediaStorageSOPClassUID = pydicom.uid.RawDataStorage
    del other.PixelData, other.Rows, other.Columns
    other.save_as(tmp_path / "XX_0001")
    assert_is_the_scan(tmp_path)


def test_a_file_that_was_not_fetched_is_called_so(tmp_path):
    (tmp_path / "a.nii").symlink_to(".git/annex/objects/a")
    (tmp_path / "b.nii").write_text("version https://git-lfs.github.com/spec/v1\n")
    for name, cause in (("a.nii", "broken link"), ("b.nii", "git lfs pull")):
        with pytest.raises(InputError, match=cause):
            read_image(tmp_path / name)


@pytest.mark.parametrize("highest", [12, 207])
def test_ids_that_were_scaled_to_8_bits_are_rounded_and_interpolated_ones_refused(
    tmp_path, highest
):
    ids = np.array([0, 5, highest], "f4")[LABELS.array]
    scaled = np.rint(ids * 255 / highest) * highest / 255
    with pytest.warns(InputWarning, match="rounded"):
        assert np.array_equal(read_labels(save(tmp_path / "a.nii", scaled)).array, ids)
    with pytest.raises(InputError, match="fractional"):
        read_labels(save(tmp_path / "b.nii", 0.7 * ids + 0.3 * np.roll(ids, 1, 0)))


def test_slicers_segments_are_matched_by_name_however_they_are_stored(tmp_path):
    def stored(array, shift=(0, 0, 0)):
        return LabelMap(array, AFFINE @ nibabel.affines.from_matvec(np.eye(3), shift))

    truth = segmentation(LABELS, tmp_path / "truth/a.seg.nrrd", TWO)
    layers = np.stack([LABELS.array == 1, LABELS.array == 2])
    forms = [
        (stored(np.array([0, 2, 1])[LABELS.array]), [("Posterior", 1, 0), ("anterior", 2, 0)]),
        (stored(LABELS.array[1:6, 2:6, 3:8], (1, 2, 3)), TWO),
        (stored(layers), [("anterior", 1, 0), ("posterior", 1, 1)]),
        (stored(layers[::-1]), [("posterior", None, 0), ("anterior", None, 1)]),
    ]
    for labels, segments in forms:
        path = segmentation(labels, tmp_path / "b.seg.nrrd", segments)
        assert sorted(map(str.lower, segment_names(path).values())) == ["anterior", "posterior"]
        for pair in ((truth, path), (path, truth)):
            assert atlasbench.score(*pair)["dice"].tolist() == [1, 1]
    (tmp_path / "found").mkdir()
    nifti(LABELS, tmp_path / "found/a.nii")
    assert atlasbench.score(truth.parent, tmp_path / "found")["dice"].tolist() == [1, 1]
    overlapping = stored(np.stack([LABELS.array > 0, LABELS.array == 2]))
    with pytest.raises(InputError, match="'anterior' and 'posterior' overlap in 40 voxels"):
        read_labels(segmentation(overlapping, tmp_path / "c.seg.nrrd", forms[2][1]))


def test_a_prediction_beyond_a_cropped_truth_still_counts(tmp_path):
    corner = AFFINE @ nibabel.affines.from_matvec(np.eye(3), (1, 2, 3))
    truth = segmentation(LabelMap(np.ones((3, 4, 5)), corner), tmp_path / "a.seg.nrrd", TWO[:1])
    found = nifti(LabelMap((LABELS.array > 0).astype("u1"), AFFINE), tmp_path / "b.nii")
    assert atlasbench.score(truth, found)["dice"].item() == pytest.approx(2 * 60 / 160)


def test_maps_with_no_id_in_common_get_a_warning(tmp_path):
    first, second = (
        save(tmp_path / f"{n}.nii", (LABELS.array > 0) * np.uint8(n)) for n in (1, 255)
    )
    with pytest.warns(InputWarning, match="share no id"):
        atlasbench.score(first, second)


def test_rounding_in_a_header_does_not_change_nsd(tmp_path):
    truth = save(tmp_path / "a.nii", LABELS.array, np.diag([1.00002, 1, 1, 1]))
    found = save(tmp_path / "b.nii", np.roll(LABELS.array, 1, 0))
    assert atlasbench.score(truth, found)["nsd"].tolist() == [1, 1]


def test_a_speck_is_small_and_far_from_a_structure_that_is_one_piece():
    labels = np.zeros((60, 20, 20), "u1")
    labels[:6, :6, :6], labels[35, 5, 4:6], labels[0, 14, 0] = 1, 1, 1
    labels[::19, 15, 15] = 2
    (speck,) = find_specks(LabelMap(labels, np.eye(4)))
    assert (speck.label, speck.voxels.tolist(), speck.away_mm) == (1, [[35, 5, 4], [35, 5, 5]], 30)
