"""Whatever `data check` passes, `run` accepts, and the check is spread over what there is."""

import os
from functools import partial

import pytest

import atlasbench
from atlasbench.cluster.spreading import on_the_cluster
from atlasbench.data.checks import spreading
from atlasbench.data.checks.spreading import on_all_cores
from atlasbench.data.phantom import make_head
from atlasbench.imaging.formats import write_volume
from builders import write_heads, write_spec

pytestmark = pytest.mark.filterwarnings("ignore::atlasbench.InputWarning")


@pytest.mark.parametrize(
    ("images", "labels"),
    [
        ("alpha/m{}", "beta/m{}"),
        ("zeta/m{}", "beta/m{}"),
        ("m{}_b", "m{}_a"),
        ("m{}/one", "m{}/two"),
        ("x_m{}", "y_m{}"),
        ("m{}", "m{}R"),
        ("template/m{}", "label/m{}"),
    ],
)
def test_files_that_pair_up_are_told_apart_by_their_content(tmp_path, images, labels):
    for index in range(3):
        for pattern, volume in zip((images, labels), make_head(16, 0, index), strict=True):
            write_volume(volume, tmp_path / f"{pattern.format(index)}.nii.gz")
    check = atlasbench.check_data(tmp_path)
    assert (check.overview["cases"], check.overview["scored_labels"], check.errors) == (3, 7, [])


@pytest.mark.parametrize("which", [0, 1], ids=["scans", "labels"])
def test_two_folders_of_one_kind_are_not_guessed_at(tmp_path, which):
    for name in ("a/1", "a/2", "b/1", "b/2"):
        write_volume(make_head(16, 0, 0)[which], tmp_path / f"{name}.nii")
    with pytest.raises(atlasbench.InputError, match="no known layout"):
        atlasbench.check_data(tmp_path)


def test_with_no_test_set_the_validation_set_is_tested_and_the_board_says_so(tmp_path, performed):
    write_heads(tmp_path, ["train", "train", "validation", "validation"])
    assert "validation cases are tested" in atlasbench.check_data(tmp_path).warnings[0]
    board = atlasbench.run(write_spec(tmp_path, ["majority-vote"]))
    assert "tested on the validation set" in board["protocol"][0]
    assert {*atlasbench.results()["case"]} == {"002", "003"}


@pytest.mark.parametrize(
    ("parts", "passes"),
    [
        ([""], False),
        (["test", "test"], False),
        (["validation", "validation"], False),
        (["", ""], True),
        (["train"] * 3, True),
        (["atlas", "test"], True),
        (["train", "validation"], True),
    ],
)
def test_a_check_and_a_run_agree(tmp_path, parts, passes):
    write_heads(tmp_path, parts)
    for given in (
        tmp_path,
        write_spec(tmp_path, ["majority-vote", "ag-unet"], training={"steps": 1}),
    ):
        assert (atlasbench.check_data(given).errors == []) == passes
        if passes:
            assert len(atlasbench.dry_run(given, overrides={"training.steps": 1})) > 1
        else:
            with pytest.raises(atlasbench.InputError):
                atlasbench.dry_run(given)


def test_a_check_of_a_spec_finds_what_its_run_would_refuse(tmp_path):
    write_heads(tmp_path, ["train", "train", "test"])
    spec = write_spec(tmp_path, ["jlf"], atlases={"count": 9})
    assert "atlases.count is 9" in atlasbench.check_data(spec).errors[0]


def test_long_work_goes_to_other_processes_and_its_order_is_kept(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    for name in ("SECONDS_TO_JUDGE", "SECONDS_WORTH_PROCESSES"):
        monkeypatch.setattr(spreading, name, 0)
    items, processes = zip(*on_all_cores(lambda n: (n, os.getpid()), range(20)), strict=True)
    assert items == (*range(20),) and os.getpid() not in processes[1:]


def test_on_ray_the_nodes_check_what_they_see_and_the_driver_the_rest(shared_ray, tmp_path):
    for dataset, is_here in ((tmp_path, False), (tmp_path / "unseen", True)):
        spread = partial(on_the_cluster, dataset, lambda n: (n, os.getpid()))
        items, processes = zip(*spread(range(9)), strict=True)
        assert items == (*range(9),) and (os.getpid() in processes) == is_here
