"""Slips in one case or in a whole dataset, which would else lower every score in silence."""

import numpy as np
import pytest

from atlasbench.data.phantom import make_head
from builders import save, survey_of

QUARTER_TURN = np.array([[1.0, 0, 0, 0], [0, 0, -1, 0], [0, 1, 0, 0], [0, 0, 0, 1]])


def dataset(folder, change, image="images/{}", label="labels/{}"):
    """Five heads, longer than they are high. `change` gets each one's number, labels and affine."""
    for number in range(5):
        head, truth = make_head(24, 0, number)
        labels, affine = change(number, truth.array, np.diag([6, 6, 5, 1.0]))
        for pattern, array in ((image, head.array), (label, labels)):
            path = folder / f"{pattern.format(number)}.nii"
            path.parent.mkdir(parents=True, exist_ok=True)
            save(path, array, affine)
    return folder


def warnings_of(folder, **keys):
    return " ".join(survey_of(folder, subjects="as-given", **keys).messages("warning"))


def test_good_cases_get_none_of_these_warnings(tmp_path):
    assert warnings_of(dataset(tmp_path, lambda _, *same: same)) == ""


@pytest.mark.parametrize("kept", [range(60), [2, 3]])
def test_a_header_with_other_axes_is_named(tmp_path, kept):
    def change(number, labels, affine):
        return labels * np.isin(labels, kept), QUARTER_TURN @ affine if number == 2 else affine

    found = warnings_of(dataset(tmp_path, change))
    assert found.count("lies turned") == 1 and "2.nii lies turned" in found


def test_structures_that_one_case_lacks_are_named(tmp_path):
    dataset(
        tmp_path,
        lambda n, labels, affine: (labels * ~(np.isin(labels, [17, 53]) & (n == 2)), affine),
    )
    assert (
        "case '2': it lacks 2 structures that nearly every other case has: [17, 53]"
        in warnings_of(tmp_path)
    )


@pytest.mark.parametrize(("background", "table"), [(1, "1,background\n2,white\n3,grey"), (255, "")])
def test_a_background_that_is_not_zero_is_not_scored(tmp_path, background, table):
    dataset(
        tmp_path,
        lambda _, own, affine: (
            np.where(np.isin(own, [2, 3]), own, background).astype("u1"),
            affine,
        ),
    )
    if table:
        (tmp_path / "labels.csv").write_text(f"id,name\n{table}")
    assert [*survey_of(tmp_path).dataset.labels] == [2, 3]
    assert f"{background} lies all around" in warnings_of(tmp_path)


@pytest.mark.parametrize(("table", "name"), [("desc-aseg_dseg.tsv", "2"), ("dseg.tsv", "white")])
def test_a_bids_table_names_only_the_files_that_have_its_entities(tmp_path, table, name):
    dataset(tmp_path, lambda _, *same: same, "sub-{}_desc-preproc_T1w", "sub-{}_dseg")
    (tmp_path / table).write_text("index\tname\n2\twhite\n")
    patterns = {"images": "{id}_desc-preproc_T1w", "label_maps": "{id}_dseg"}
    assert survey_of(tmp_path, **patterns).dataset.labels[2] == name


def test_bids_phase_images_are_neither_scans_nor_contrasts(tmp_path):
    for ending in ("part-phase_T1w", "part-phase_T2starw", "part-mag_T1w"):
        names = "sub-{0}/anat/sub-{0}_" + ending, "derivatives/manual/sub-{0}/anat/sub-{0}_dseg"
        dataset(tmp_path, lambda _, *same: same, *names)
    found = survey_of(tmp_path, subjects="as-given")
    assert ["part-mag" in scan.image.path.name for scan in found.dataset.scans.values()] == [
        True
    ] * 5
    assert (found.dataset.contrasts, found.findings) == ((), [])
