from pathlib import Path

import pytest

from atlasbench import InputError
from atlasbench.data.pairing import Named, by_id, partners_of


def paired(scans, others, **options):
    found = partners_of([*map(Path, scans.split())], [*map(Path, others.split())], "x", **options)
    return " ".join(map(str, found))


def test_names_come_before_the_order():
    assert paired("s1.nii s10.nii", "s10_mask.nii s1_mask.nii") == "s1_mask.nii s10_mask.nii"


def test_files_with_other_names_go_in_order():
    assert paired("a/t1.nii b/t1.nii", "a/seg.nii b/seg.nii") == "a/seg.nii b/seg.nii"
    with pytest.raises(InputError, match="cannot be paired"):
        paired("a.nii b.nii", "c.nii d.nii", in_order=False)


def test_an_order_that_crosses_the_numbers_is_refused():
    with pytest.raises(InputError, match=r"s10_t1\.nii would be paired with 1\.seg"):
        paired("s10_t1.nii s1_t1.nii", "1.seg.nii 10.seg.nii")


def test_words_that_all_files_have_are_no_part_of_a_name():
    assert paired("10_t1.nii 1_t1.nii", "1.seg.nii 10.seg.nii") == "10.seg.nii 1.seg.nii"


def test_a_repeated_id_names_both_files():
    with pytest.raises(InputError, match=r"a\.nii and a\.mgz"):
        by_id(Named(Path(name), "a") for name in ("a.nii", "a.mgz"))


@pytest.mark.parametrize("ending", ["", "_t1"])
def test_names_that_sort_differently_are_still_paired(ending):
    people = ["ann", "ann_rescan", "bob"]
    labels = sorted(Path(f"labels/{name}_seg.nii") for name in people)
    found = partners_of([Path(f"images/{name}{ending}.nii") for name in people], labels, "maps")
    assert [path.name for path in found] == [f"{name}_seg.nii" for name in people]
