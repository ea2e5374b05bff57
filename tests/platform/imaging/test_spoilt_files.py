"""Files that a number type, a copy or a converter has spoilt."""

import gzip
import shutil

import numpy as np
import pydicom
import pytest

import atlasbench
from atlasbench import InputError, InputWarning
from atlasbench.data.phantom import make_head
from atlasbench.imaging.formats import read_image
from atlasbench.imaging.intensities import normalise
from atlasbench.imaging.volumes import Image, LabelMap
from builders import save
from scan_files import dicom, segmentation

pytestmark = pytest.mark.filterwarnings("error::atlasbench.InputWarning")

HEAD, LABELS = make_head(16, 0, 0)
WHOLE = np.rint(HEAD.array * (1000 / HEAD.array.max()))
STRIPPED = WHOLE * (LABELS.array > 0)
TWO = LabelMap(np.select([LABELS.array == 2, LABELS.array == 3], [1, 2]).astype("u1"), HEAD.affine)


@pytest.mark.parametrize("clean", [WHOLE, STRIPPED])
@pytest.mark.parametrize("outliers", [[-32768], [-600], [-32768, -5000, -700]])
def test_a_few_very_negative_voxels_change_nothing(tmp_path, clean, outliers):
    spoilt, expected = clean.astype("i2"), clean.copy()
    spoilt[0, 0, : len(outliers)], expected[0, 0, : len(outliers)] = outliers, 0
    with pytest.warns(InputWarning, match="far below all others"):
        assert np.array_equal(read_image(save(tmp_path / "a.nii", spoilt)).array, expected)


def test_padding_far_below_the_tissue_is_background(tmp_path):
    with pytest.warns(InputWarning, match="count as background"):
        found = read_image(
            save(tmp_path / "a.nii", np.where(STRIPPED, STRIPPED, -32768).astype("i2"))
        )
    assert np.array_equal(found.array, STRIPPED)


@pytest.mark.parametrize(("unsigned", "signed"), [("u2", "i2"), ("u1", "i1")])
def test_unsigned_voxels_in_a_signed_type_are_restored(tmp_path, unsigned, signed):
    bright = (WHOLE * (np.iinfo(signed).max / np.percentile(WHOLE, 95))).astype(unsigned)
    with pytest.warns(InputWarning, match="overflowed"):
        assert np.array_equal(
            read_image(save(tmp_path / "a.nii", bright.view(signed))).array, bright
        )


@pytest.mark.parametrize(
    "values",
    [
        normalise(Image(STRIPPED, HEAD.affine)).array,
        normalise(Image(STRIPPED, HEAD.affine)).array * (STRIPPED > 0),
        np.rint(WHOLE * 65.535 - 32768).astype("i2"),
        WHOLE - 20,
    ],
)
def test_a_signed_image_is_left_as_it_is(tmp_path, values):
    assert np.array_equal(read_image(save(tmp_path / "a.nii", values)).array, values.astype("f4"))


@pytest.fixture
def series(tmp_path):
    return sorted(dicom(Image(WHOLE, HEAD.affine), tmp_path / "series").iterdir())


def test_a_second_copy_of_a_slice_is_left_out(series):
    shutil.copy(series[3], series[3].with_name("copy (1).dcm"))
    with pytest.warns(InputWarning, match=r"copy \(1\).dcm"):
        assert np.array_equal(read_image(series[0].parent).canonical().array, WHOLE)


@pytest.mark.parametrize(
    ("tags", "advice"),
    [
        ({"Modality": "SEG"}, "DICOM SEG.*segimage2itkimage"),
        ({"ImageType": ["ORIGINAL", "PRIMARY", "M", "MOSAIC"]}, "mosaic.*dcm2niix"),
    ],
)
def test_rare_kinds_of_dicom_are_refused_with_their_converter(series, tags, advice):
    for path in series:
        (file := pydicom.dcmread(path)).update(tags)
        file.save_as(path)
    for given in (series[0], series[0].parent):
        with pytest.raises(InputError, match=advice):
            read_image(given)


def test_gzipped_dicom_is_to_be_unzipped(series):
    for path in series:
        path.with_suffix(".dcm.gz").write_bytes(gzip.compress(path.read_bytes()))
        path.unlink()
    for given in (series[0].with_suffix(".dcm.gz"), series[0].parent):
        with pytest.raises(InputError, match="Unzip"):
            read_image(given)


@pytest.mark.parametrize(
    ("values", "advice"),
    [(np.eye(3, dtype="u1")[TWO.array], "largest"), ((WHOLE / 1000).astype("f4"), "threshold")],
)
def test_probabilities_get_the_advice_that_makes_labels_of_them(tmp_path, values, advice):
    with pytest.raises(InputError, match=advice):
        atlasbench.score(*[save(tmp_path / "a.nii", values)] * 2)


@pytest.mark.parametrize("names", [("Segment", "Segment_1"), ("hippocampus", "Hippocampus")])
def test_segments_whose_names_do_not_tell_them_apart_keep_their_values(tmp_path, names):
    old = segmentation(TWO, tmp_path / "old.seg.nrrd", [(names[0], 1, 0), (names[1], 2, 0)])
    others = [save(tmp_path / "a.nii", TWO.array, TWO.affine), old]
    if names[0] == "Segment":
        segments = [("Segment_1", 1, 0), ("Segment_2", 2, 0)]
        others.append(segmentation(TWO, tmp_path / "new.seg.nrrd", segments))
    for other in others:
        assert atlasbench.score(old, other)[["label", "dice"]].values.tolist() == [[1, 1], [2, 1]]
