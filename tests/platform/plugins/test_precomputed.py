import numpy as np
import pytest

import atlasbench
from atlasbench import InputError, InputWarning, MethodsFailedError
from atlasbench.imaging.formats import read_labels, write_volume
from atlasbench.imaging.volumes import LabelMap
from builders import stored_as, write_heads, write_spec
from scan_files import mgh, segmentation


def with_outputs(folder, cases, **params):
    """A tool that calls the truth's 3 by 2 and its 2 by 41, on a grid of its own, and misses 4."""
    write_heads(folder, ["train", "train", "test", "test"])
    for case in cases:
        truth = read_labels(folder / f"label{case}.nii.gz")
        theirs = np.select([truth.array == i for i in (2, 3, 4)], [41, 2, 4])
        moved = truth.affine.copy()
        moved[0, 3] -= 30
        (path := folder / f"tool/{case:03}/mri/aseg.mgz").parent.mkdir(parents=True)
        mgh(stored_as(LabelMap(np.pad(theirs, ((3, 1), (0, 0), (0, 2))), moved), "LIA"), path)
    params = {"path": "tool", "pattern": "{id}/mri/aseg.mgz", "ids": {41: 2, 2: 3}} | params
    methods = [{"name": "precomputed", "label": "tool", "params": params}, "majority-vote"]
    return write_spec(folder, methods, dataset={"path": "manifest.csv", "labels": [2, 3, 4]})


def test_another_tools_maps_join_the_board_and_are_marked(tmp_path, performed, command):
    with pytest.warns(InputWarning, match="2 label maps are resampled"):
        board = atlasbench.run(with_outputs(tmp_path, [2, 3])).set_index("method")
    assert board["trained_elsewhere"].to_dict() == {"tool": True, "majority-vote": False}
    assert board["rank"].notna().all() and np.isnan(board["seconds"]["tool"])
    assert atlasbench.results().query("method == 'tool'")["dice"].tolist() == [1, 1, 0] * 2
    assert "tool: trained elsewhere" in command("leaderboard")[1]
    assert command("export", "tool", "-o", tmp_path / "model")[0] == 2


@pytest.mark.filterwarnings("ignore::atlasbench.InputWarning")
def test_a_missing_case_leaves_it_unranked(tmp_path, performed):
    with pytest.raises(MethodsFailedError) as failure:
        atlasbench.run(with_outputs(tmp_path, [2]))
    row = failure.value.leaderboard.iloc[-1]
    assert (row["status"], row["cases"], "such as '003'" in row["reason"]) == (
        "incomplete",
        1,
        True,
    )


@pytest.mark.parametrize(
    ("params", "cause"),
    [
        ({"pattern": "{id}"}, "holds no test case"),
        ({"ids": {9: 2}}, "none is scored"),
        ({"path": "x"}, "not a folder"),
    ],
)
def test_a_wrong_folder_or_mapping_is_refused_before_any_work(tmp_path, params, cause):
    with pytest.raises(InputError, match=cause):
        atlasbench.run(with_outputs(tmp_path, [2, 3], **params))


@pytest.mark.filterwarnings("ignore::atlasbench.InputWarning")
@pytest.mark.parametrize(
    ("merge", "written", "ids"),
    [
        ({2: [3]}, {2: 2, 3: 3}, {}),
        ({2: [3]}, {2: 41, 3: 42}, {41: 2, 42: 3}),
        ({2: [3], 4: [2]}, {2: 2, 3: 3, 4: 4}, {}),
        ({2: [3], 4: [2]}, {2: 4, 3: 2, 4: 4}, {}),
    ],
    ids=["as the files", "with ids", "an id is reused", "merged already"],
)
def test_a_perfect_tool_stays_perfect_when_labels_are_merged(
    tmp_path, performed, merge, written, ids
):
    write_heads(tmp_path, ["train", "test"])
    truth = read_labels(tmp_path / "label1.nii.gz")
    theirs = np.select([truth.array == i for i in written], [*written.values()])
    write_volume(LabelMap(theirs.astype("u1"), truth.affine), tmp_path / "tool/001.nii.gz")
    methods = [{"name": "precomputed", "params": {"path": "tool", "ids": ids}}]
    dataset = {"path": "manifest.csv", "merge": merge, "labels": [*merge]}
    assert atlasbench.run(write_spec(tmp_path, methods, dataset=dataset))["dice"].tolist() == [1]


@pytest.mark.filterwarnings("ignore::atlasbench.InputWarning")
def test_a_foreign_segment_is_not_added_to_the_structure_that_has_its_value(tmp_path, performed):
    write_heads(tmp_path, ["train", "test"])
    truth = read_labels(tmp_path / "label1.nii.gz")
    theirs = LabelMap(np.select([truth.array == 2, truth.array == 3], [1, 2]), truth.affine)
    segments = [("White matter", 1, 0), ("Vessel", 2, 0)]
    segmentation(theirs, tmp_path / "tool/001.seg.nrrd", segments)
    methods = [{"name": "precomputed", "params": {"path": "tool"}}]
    dataset = {"path": "manifest.csv", "labels": {2: "white matter"}}
    assert atlasbench.run(write_spec(tmp_path, methods, dataset=dataset))["dice"].tolist() == [1]


PLUGINS = """
from pathlib import Path
from atlasbench_registry import External, Method, Params

class Where(Params):
    relative_to_spec = frozenset({"folder"})
    folder: Path

class FirstHead(External):
    name = "first-head"
    params: Where
    def label_maps(self, cases):
        return dict.fromkeys(cases, self.params.folder / "label2.nii.gz")

class Pretrained(Method):
    name, trained_elsewhere = "pretrained", True
    def predict(self, case):
        return case.image > 0
"""


@pytest.mark.filterwarnings("ignore::atlasbench.InputWarning")
def test_any_plugin_may_supply_files_or_declare_that_it_was_trained_elsewhere(tmp_path, performed):
    write_heads(tmp_path, ["train", "train", "test", "test"])
    (tmp_path / "mine.py").write_text(PLUGINS)
    methods = [{"name": "first-head", "params": {"folder": "."}}, "pretrained"]
    board = atlasbench.run(write_spec(tmp_path, methods, plugins=["mine.py"])).set_index("method")
    assert board["trained_elsewhere"].all() and board["seconds"]["pretrained"] > 0
    dice = atlasbench.results().query("method == 'first-head'").groupby("case")["dice"].mean()
    assert dice["002"] == 1 > dice["003"]
    assert atlasbench.export("pretrained", tmp_path / "model").is_file()


WEIGHTED = """
from pathlib import Path
from atlasbench_registry import Method, Params

class Where(Params):
    relative_to_spec = frozenset({"weights"})
    weights: Path

class Level(Method):
    name = "level"
    params: Where
    def predict(self, case):
        return case.image > float(self.params.weights.read_text())
"""


def test_replacing_a_file_that_a_parameter_names_is_a_new_run(tmp_path, performed):
    write_heads(tmp_path, ["train", "train", "test"])
    (tmp_path / "mine.py").write_text(WEIGHTED)
    methods = [{"name": "level", "params": {"weights": "level.txt"}}]
    spec, runs = write_spec(tmp_path, methods, plugins=["mine.py"]), []
    for level in ("0", "0", "-1"):
        (tmp_path / "level.txt").write_text(level)
        runs += atlasbench.run(spec)["runs"].tolist()
    assert runs == [1, 1, 2]
