import json

import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.model_selection import KFold

from atlasbench import InputError
from atlasbench.backends.atlases import AtlasPool
from atlasbench.benchmark.planning import make_plan
from atlasbench.data.layouts.decathlon import read_decathlon
from atlasbench.data.splits import make_folds
from atlasbench.io.home import Home
from atlasbench.spec.keys import AtlasSpec, SplitSpec
from atlasbench.spec.loading import load_spec
from builders import read_manifest, write_heads

MANIFEST = "id,image,label,subject,split\n007,a/é.nii,b.nii,NA,train\n"


@pytest.mark.parametrize(
    "saved",
    [
        MANIFEST.encode(),
        MANIFEST.encode("utf-8-sig"),
        MANIFEST.encode("cp1252"),
        MANIFEST.encode("utf-16-be"),
        MANIFEST.replace("\n", "\r\n\r\n").encode(),
        MANIFEST.replace(",", "\t").encode("utf-16"),
        ("sep=;\n" + MANIFEST.replace(",", ";") + ";;;;\n").encode(),
        ("My scans\n\n" + MANIFEST.replace(",", " , ")).replace("\n", "\r").encode(),
        MANIFEST.replace("id,", "ID,").replace("train", "Training").replace("/", "\\").encode(),
    ],
)
@pytest.mark.filterwarnings("ignore:.*Windows-1252")
def test_a_manifest_reads_the_same_however_it_was_saved(tmp_path, saved):
    (tmp_path / "m.csv").write_bytes(saved)
    (case,) = read_manifest(tmp_path / "m.csv").cases
    assert (case.id, case.subject, case.part) == ("007", "NA", "train")
    assert case.image == tmp_path / "a" / "é.nii"


@pytest.mark.parametrize(
    ("saved", "cause"),
    [
        (MANIFEST.encode() + MANIFEST.encode("cp1252"), "line 3: the split is 'split'"),
        ("id,image,label\n1,Левый гиппокамп,Правый".encode("cp1251"), "Save it as UTF-8"),
        (b"PK\x03\x04", "Save it as .xlsx or CSV"),
        (b"id,image\n1,a", "needs a header row"),
        (b"id,image,label\n1,a,", "line 2: 'label' is empty"),
        (b"id,image,label\n1,a,b,c", "more cells"),
        (b"id,image,label,subject\n1,a,b,s\n2,c,d,", "line 3: 'subject' is empty"),
        (b"id,image,label,subject_id\n1,a,b,s", "Rename it to 'subject'"),
        (b"id,image,label,Participant ID\n1,a,b,s", "Rename it to 'subject'"),
        (b"id,image,label,subject\n1,a,b,s1\n2,c,d,S1", "'S1' is almost 's1'"),
        (b"id,image,label,split\n1,a,b,holdout", "the split is 'holdout'"),
    ],
)
def test_an_ambiguous_manifest_is_refused(tmp_path, saved, cause):
    (tmp_path / "m.csv").write_bytes(saved)
    with pytest.raises(InputError, match=cause):
        read_manifest(tmp_path / "m.csv")


def test_a_decathlon_folder_gives_cases_and_names(tmp_path):
    training = [{"image": "./imagesTr/h_1.nii.gz", "label": "./labelsTr/h_1.nii.gz"}]
    path = tmp_path / "dataset.json"
    path.write_text(json.dumps({"labels": {"1": "Anterior"}, "training": training}))
    listing = read_decathlon(path)
    assert (listing.cases[0].id, listing.label_names) == ("h_1", {1: "Anterior"})


@given(st.integers(5, 40), st.integers(2, 5), st.integers(0, 99999))
def test_ungrouped_folds_are_scikit_learns(count, folds, seed):
    names = [f"case{index:02}" for index in range(count)]
    spec = SplitSpec(folds=folds, seed=seed, group_by_subject=False)
    ours = [list(fold.test) for fold in make_folds({n: n[:-1] for n in names}, {}, spec)]
    theirs = KFold(folds, shuffle=True, random_state=seed).split(names)
    assert ours == [[names[index] for index in test] for _, test in theirs]


@given(st.lists(st.integers(1, 3), min_size=6, max_size=15), st.integers(0, 99))
def test_a_subject_stays_in_one_part_and_each_case_is_tested_once(scans, seed):
    subjects = {f"{s}-{n}": str(s) for s, count in enumerate(scans) for n in range(count)}
    folds = make_folds(subjects, {}, SplitSpec(folds=3, seed=seed))
    assert sorted(case for fold in folds for case in fold.test) == sorted(subjects)
    for fold in folds:
        parts = [{subjects[c] for c in part} for part in (fold.train, fold.validation, fold.test)]
        assert all(parts)
        assert sum(map(len, parts)) == len(scans)


def test_a_fixed_split_that_divides_a_subject_is_refused():
    subjects, given = {"a": "s", "b": "s"}, {"a": "train", "b": "test"}
    with pytest.raises(InputError, match="subject 's' is on two sides"):
        make_folds(subjects, given, SplitSpec())
    assert make_folds(subjects, given, SplitSpec(group_by_subject=False))[0].test == ("b",)


def test_cases_marked_atlas_serve_every_fold_and_are_never_tested():
    given = {"a": "atlas", "b": "train", "c": "train"}
    folds = make_folds({case: case for case in given}, given, SplitSpec(folds=2))
    assert [fold.atlases for fold in folds] == [("a",), ("a",)]
    assert {fold.test for fold in folds} == {("b",), ("c",)}


def test_a_board_follows_the_content_and_not_how_it_is_stored(tmp_path):
    def board(folder, parts, axes):
        manifest = write_heads(tmp_path / folder, parts, axes=axes)
        spec = tmp_path / "spec.yaml"
        spec.write_text(f"dataset: {manifest}\nmethods: [majority-vote]")
        return make_plan(load_spec(spec), Home.find()).board

    parts = ["train", "train", "test"]
    assert board("a", parts, "RAS") == board("b", parts, "LIA") != board("c", parts[::-1], "RAS")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["msd-hippocampus", "msd-hippocampus-by-subject"])
def test_task04_folds_and_atlases(real_data, name):
    plan = make_plan(load_spec(name, real_data / "Task04_Hippocampus"), Home.find())
    (fold,) = plan.folds
    if name == "msd-hippocampus":
        assert [case[-3:] for case in fold.test[:5]] == ["017", "019", "033", "035", "037"]
        assert len(fold.test) == 52
    else:
        tested = {(int(case[-3:]) + 1) // 2 for case in fold.test}
        assert not tested & {(int(case[-3:]) + 1) // 2 for case in fold.train + fold.validation}
    pool = ["hippocampus_033", "hippocampus_034", "hippocampus_035"]
    subjects = plan.dataset.subjects
    atlases = AtlasPool(AtlasSpec(), pool, subjects=subjects)
    assert list(atlases.candidates(subjects["hippocampus_034"])) == ["hippocampus_035"]
