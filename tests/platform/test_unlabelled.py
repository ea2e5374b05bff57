"""The key dataset.unlabelled."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import atlasbench
from atlasbench.benchmark.repeats import Repeats, labelled_plans
from atlasbench.data.phantom import make_head
from atlasbench.imaging.formats import write_volume
from atlasbench.imaging.volumes import Image
from atlasbench.model.fitted import FittedModel
from atlasbench.runner import check_benchmark
from atlasbench.stages.prepare.scans import PrepareLabels
from atlasbench.stages.train import Train
from atlasbench.store import Store
from atlasbench.tracking.write.run_settings import resolved_spec
from atlasbench.training.feed import Feed
from builders import TINY_NETWORK, write_heads, write_site, write_spec

UNET = {"name": "unet", "params": TINY_NETWORK}


def works(spec, **overrides):
    plan = check_benchmark(spec, None, None, overrides, None).plans[0]
    return [run.work for own in labelled_plans(plan) for run in Repeats(own).of(own.methods[0])]


def test_a_network_learns_from_model_labels_and_then_from_true_ones(
    tmp_path, performed, quick_teacher, monkeypatch, command
):
    write_heads(tmp_path, ["train"] * 4 + ["test"])
    alone = UNET | {"label": "alone", "training": {"unlabelled_share": 0}}
    keys = {"dataset": {"path": "manifest.csv", "unlabelled": "rest"}, "training": {"steps": 10}}
    spec = write_spec(
        tmp_path, [UNET, alone, "learned-fusion"], split={"labelled": 2, "validation": 0}, **keys
    )
    cases, batch = [], Feed.batch
    monkeypatch.setattr(
        Feed, "batch", lambda own, n: cases.append(len(own._cases)) or batch(own, n)
    )
    board = command("run", spec)[1]
    assert cases == [4] * 8 + [2] * 2 + [2] * 10
    assert "unet: also learnt from 2 scans that learned-fusion labelled" in board
    assert "alone: also" not in board
    trainings = [job for job in performed if isinstance(job, Train)]
    assert [job.setup.method.name for job in trainings] == ["learned-fusion", "unet", "unet"]
    true = {job.file.path.name for job in performed if isinstance(job, PrepareLabels)}
    labelled = {f"label{int(each.case.id)}.nii.gz" for each in trainings[1].training}
    atlasbench.prune_cache()
    with pytest.warns(atlasbench.InputWarning, match="Its fingerprints tell"):
        model = FittedModel.load(atlasbench.export("unet", tmp_path / "m"), Store(tmp_path / "s"))
    (anatomies,) = model.lineage.anatomies
    assert model.lineage.is_whole and len(model.store.get(anatomies).arrays["details"]) == 4
    assert {name for name in true if name.startswith("label")} == labelled and len(labelled) == 2


def test_the_rest_is_drawn_anew_for_each_repeat_and_is_never_tested(tmp_path):
    write_heads(tmp_path, ["train"] * 5 + ["validation", "test"])
    keys = {"dataset": {"path": "manifest.csv", "unlabelled": "rest"}, "repeats": 3}
    *few, whole, _, _ = works(write_spec(tmp_path, [UNET], split={"labelled": [2, "all"]}, **keys))
    for work in few:
        assert sorted([*work.unlabelled, *work.fold.train]) == [f"00{n}" for n in range(5)]
    assert len({(*work.unlabelled,) for work in few}) > 1 and not whole.unlabelled
    with pytest.raises(atlasbench.InputError, match=r"so give split\.labelled"):
        works(write_spec(tmp_path, [UNET], **keys))


def test_no_scan_of_a_test_subject_is_among_a_folders(tmp_path):
    write_heads(tmp_path, ["train"] * 3 + ["validation", "test", "test", "test"], size=32)
    (more := tmp_path / "more").mkdir()
    for name, index in {"new": 20, "other": 21, "005_later": 22, "006/t1": 23}.items():
        write_volume(make_head(32, 0, index)[0], more / f"{name}.nii.gz")
    for name, index in {"rescan": 4, "validated": 3, "trained": 0}.items():
        image = make_head(32, 0, index)[0]
        write_volume(Image(np.roll(1.5 * image.array, 1, 0), image.affine), more / f"{name}.nii")
    shutil.copy(tmp_path / "image5.nii.gz", more / "copy.nii.gz")
    spec = write_spec(tmp_path, [UNET], dataset={"path": "manifest.csv", "unlabelled": "more"})
    (work,) = works(spec)
    used = {scan.image.path.name: scan.subject for scan in work.unlabelled.values()}
    assert used == {"new.nii.gz": "", "other.nii.gz": "", "trained.nii": "000"}
    assert {s.image.fingerprint for s in work.unlabelled.values()} < {*work.lineage.hashes}
    site = write_site(tmp_path / "site", [30], 32) | {"ids": {102: 2}}
    Path(site["path"]).write_text("id,image,label\nother,30.nii,30_.nii")
    assert len(works(spec, test_on=[site])[0].unlabelled) == len(used) - 1
    with pytest.raises(atlasbench.InputError, match="nowhere does not exist"):
        works(spec, **{"dataset.unlabelled": "nowhere"})


def test_a_shared_server_is_not_told_the_names_of_unlabelled_scans(tmp_path):
    write_heads(tmp_path, ["train", "test"])
    write_volume(make_head(16, 0, 9)[0], tmp_path / "more/PT177.nii")
    for given, told in (("more/PT177.nii", "<paths>"), ("more", str(tmp_path / "more"))):
        spec = write_spec(tmp_path, [UNET], dataset={"path": "manifest.csv", "unlabelled": given})
        plan = check_benchmark(spec, None, None, None, None).plans[0]
        assert resolved_spec(plan, plan.methods[0], anonymous=True)["dataset"]["unlabelled"] == [
            told
        ]


def test_decathlons_test_images_are_used_only_if_named(real_data, tmp_path):
    """The other side of a tested person is among them."""
    source = real_data / "Task04_Hippocampus"
    for folder, count in (("imagesTr", 12), ("labelsTr", 12), ("imagesTs", 8)):
        (tmp_path / folder).mkdir()
        for file in sorted((source / folder).glob("hippo*"))[:count]:
            shutil.copy(file, tmp_path / folder)
    spec = write_spec(tmp_path, [UNET], dataset={"path": "."}, split={"folds": 2, "validation": 0})
    assert not any(work.unlabelled for work in works(spec))

    def person(name):
        return (int(name.partition("_")[2][:3]) + 1) // 2

    everyone = {person(file.name) for file in (tmp_path / "imagesTs").iterdir()}
    for work in works(spec, **{"dataset.unlabelled": str(tmp_path / "imagesTs")}):
        used = {person(scan.image.path.name) for scan in work.unlabelled.values()}
        assert used == everyone - {*map(person, work.fold.test)} != everyone
