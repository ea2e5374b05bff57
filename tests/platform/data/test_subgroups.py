from pathlib import Path

import pytest

from atlasbench.data.cases import ListedCase, Listing
from atlasbench.data.layouts import read_layout
from atlasbench.data.subgroups import subgroups, with_participants
from atlasbench.errors import InputError
from atlasbench.spec.keys import DatasetSpec


def cases(column, cells):
    return [
        ListedCase(f"c{n}", f"sub-{n:02}", Path(), Path(), traits={column: cell})
        for n, cell in enumerate(cells.split("|"))
    ]


@pytest.mark.parametrize(
    ("column", "cells", "expected"),
    [
        ("sex", "F|f|M|M.|n/a|", "F|F|M|M"),
        ("field_strength", "3|3.0|1.5|1.5", "3|3|1.5|1.5"),
        ("site", "1|1|2|2|3|3|4|4|5|5|6|6", "1|1|2|2|3|3|4|4|5|5|6|6"),
        (
            "age",
            "2.0E+01|30,5|040Y|\uff150.5|60|70 years|89+",
            "under 40|under 40|40 to under 60|40 to under 60|60 or more|60 or more|60 or more",
        ),
        ("comment", "Ann|Bob|Cy|Cy|Di", None),
        ("birth_year", "1950|1950|1960|1960", None),
    ],
)
def test_a_column_makes_groups_unless_it_names_people(column, cells, expected):
    found = subgroups(cases(column, cells), None)
    assert {name: "|".join(own.values()) for name, own in found.items()} == (
        {column: expected} if expected else {}
    )


def test_a_spec_chooses_the_columns():
    listed = cases("rater", "Ann|Bob|Cy")
    assert subgroups(listed, ["Rater"]) == {"rater": {"c0": "Ann", "c1": "Bob", "c2": "Cy"}}
    assert subgroups(cases("sex", "F|F"), []) == {}
    with pytest.raises(InputError, match=r"no further column 'ratr'\. Did you mean 'rater'"):
        subgroups(listed, ["ratr"])


def test_participants_are_found_by_subject_and_a_bad_table_stops_no_run(tmp_path):
    table, listing = tmp_path / "participants.tsv", Listing(cases("site", "own|own"), {})
    table.write_text("participant_id\tSex\tsite\nsub-00\tF\ttheirs\n01\tM\ttheirs\n")
    traits = [case.traits for case in with_participants(listing, tmp_path).cases]
    assert traits == [{"sex": "F", "site": "own"}, {"sex": "M", "site": "own"}]
    table.write_text("participant_id\tsex\nsub-00\tF\n1\tM\n")
    (finding,) = with_participants(listing, tmp_path).findings
    assert "no row for 1 subjects, such as 'sub-01'" in finding.message
    table.write_text("participant_id\tsex\nsub-00\tF\nsub-00\tM\n")
    (finding,) = with_participants(listing, tmp_path).findings
    assert (finding.level, "has two rows" in finding.message) == ("warning", True)


def test_miccai2012_has_its_demographics(real_data):
    found = subgroups(read_layout(real_data / "miccai2012", DatasetSpec()).cases, None)
    assert list(found) == ["gender", "age"]
    assert (found["gender"]["1116"], found["age"]["1116"]) == ("M", "56 or more")
