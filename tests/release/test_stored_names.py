"""Names and hashes that users' homes hold.

A board's id must never change, or the board would be split in two. A store key may, and its work is
then done once more: pinning them here makes that a decision.
"""

from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest

from atlasbench.benchmark.plan import Plan
from atlasbench.data.cases import CheckedFile, Dataset, Scan
from atlasbench.data.splits import Fold
from atlasbench.imaging.volumes import Grid
from atlasbench.model.configured import configure_methods
from atlasbench.plugins.programs.command import Command
from atlasbench.spec.keys import PrepareSpec, Spec, TrainingSpec
from atlasbench.stages.atlases.mirror import FindTwins, MirrorAtlas
from atlasbench.stages.atlases.register import FindTransform, Register
from atlasbench.stages.atlases.similarity import RankAtlases, Thumbnail
from atlasbench.stages.averages import Average, TryAverages
from atlasbench.stages.degrade import Degrade, TurnBack
from atlasbench.stages.import_label_map import ImportLabelMap
from atlasbench.stages.inputs import CaseInput, ExampleInput, MethodSetup
from atlasbench.stages.job import Job
from atlasbench.stages.model_labels import AdoptLabels
from atlasbench.stages.predict import Predict
from atlasbench.stages.prepare.contrasts import PrepareContrasts
from atlasbench.stages.prepare.redraw import Redraw
from atlasbench.stages.prepare.scans import PrepareImage, PrepareLabels
from atlasbench.stages.prepare.standardise import (
    FindRegion,
    LearnHistogram,
    PlaceLabels,
    Standardise,
)
from atlasbench.stages.prepare.template import BuildTemplate
from atlasbench.stages.prepare.typical_scan import BuildTypicalScan
from atlasbench.stages.prepare.usual_fit import MeasureUsualFit
from atlasbench.stages.programs.run import RunProgram, TakeLabelMap
from atlasbench.stages.programs.train import TrainProgram
from atlasbench.stages.score import Score
from atlasbench.stages.states import State
from atlasbench.stages.train import Train
from atlasbench.store import digest
from atlasbench_registry import Ontology, Task
from atlasbench_registry.discovery import load_method

GRID = Grid((4, 5, 6), np.diag([1.0, 2.0, 3.0, 1.0]))
FILE = CheckedFile(Path("a.nii"), "0123", GRID, (17, 53))
CASE = CaseInput("a", "prepare/a", (("b", "register/b"),))
PAIR = ("a", "b", "prepare/a", "prepare/b", "fast", True, 7, 0.3)
FOLD = Fold(0, train=("a",), validation=("b",), test=("c",), atlases=("a",))

KEYS = {
    "PrepareImage": "prepare/8680eadbdb444f1a94249ff7f2400f6d",
    "PrepareLabels": "prepare/09d34eeb976a25d36995c070c2bdd689",
    "LearnHistogram": "prepare/aee9d32a684cc925aa8371be8d70593d",
    "FindRegion": "prepare/fa899e27d079975dddd8b03542e89da4",
    "Standardise": "prepare/7516abed93bf34ba2aac6a106944d913",
    "PlaceLabels": "prepare/eb9c020cccfa7902e43a05481d1a94af",
    "BuildTemplate": "register/35e411b3de25bab11ffc662503c5514a",
    "Thumbnail": "select/073afe7952d219cde6f55077cde76225",
    "RankAtlases": "select/de26784ce296b0b1ac02063ec882e6c6",
    "PrepareContrasts": "prepare/b334febd002f7642226edf5ecdc4d9ca",
    "Redraw": "prepare/b78b1dee14ca326c98378032f6b924a9",
    "BuildTypicalScan": "train/8ab2d9c4241f58db982a9e631a15a8e3",
    "MeasureUsualFit": "prepare/285913b97c4f4bf4bf958b86a8a10e5b",
    "FindTwins": "select/c838e7e10c970c6d128010c28e2ff8f5",
    "MirrorAtlas": "select/03347dee9c4d824c0a3d0b57bc10011f",
    "FindTransform": "register/f4f398bc8ff8b737b5b46b9de87c7ebc",
    "Register": "register/0cd7dc40d3b7396ddae459c837b49a1d",
    "Train": "train/b42a88cdbbdba2c85e8621d839398e11",
    "Predict": "predict/473c314149f3073e08c04cd20005b954",
    "ImportLabelMap": "predict/ef80d225a444f2fdfeb839a9eb7b8c96",
    "TrainProgram": "train/1bac3728c69b5416e3d6c56d9018b80d",
    "RunProgram": "predict/2f95222741db151c249410f2c8144139",
    "TakeLabelMap": "predict/00ed8b62f6dd61cb3244bd874aa85688",
    "Degrade": "prepare/4ca4aa4ca2cc5b4d207be2bfe1c87ba9",
    "TurnBack": "predict/31bb39ba965bdddc0f54cca5d3f36642",
    "Score": "score/616fb17d0af909fc8fdfdf30d9b61fd5",
    "Average": "predict/a1c0c6d631c53b1c0a142430f5021909",
    "TryAverages": "score/967485ff60ca5258ee4b3049541fcbef",
    "AdoptLabels": "prepare/c4cab685bc1918430af1afd37c24be10",
}


def jobs():
    unet, names = load_method("unet"), ("background", "left", "right")
    task = Task(names, (4, 5, 6), (1.0, 2.0, 3.0), 1, Ontology(((), ("l",), ("r",))), 7)
    recipe = MethodSetup(unet, unet.params_model()(channels=4), task, (0, 17, 53))
    examples = (ExampleInput(CASE, "prepare/c"),)
    tool = Command.params_model()(predict=["a", "{image}", "{output}"], train=["b", "{model}"])
    program, scans = (
        MethodSetup(Command, tool, task, (0, 17, 53)),
        (plan().dataset.scans["a"],),
    )
    image = PrepareImage(FILE, FILE, PrepareSpec(spacing=2, brain_mask=True, crop=True))
    return [
        image,
        PrepareLabels(FILE, image),
        LearnHistogram(("prepare/a",)),
        FindRegion("register/t", (("prepare/a", "register/a"),), (17,), 8.0),
        Standardise("a", "prepare/a", "prepare/h", ("prepare/r", "register/a")),
        PlaceLabels(FILE, "prepare/a"),
        BuildTemplate(("prepare/a", "prepare/b")),
        Thumbnail("a", "prepare/a", "register/t"),
        RankAtlases("a", "select/a", (("b", "select/b"),)),
        PrepareContrasts((FILE,), "prepare/a", False, FILE),
        Redraw("a", "prepare/a", "train/t"),
        BuildTypicalScan(("prepare/a", "prepare/b")),
        MeasureUsualFit(("prepare/a", "prepare/b")),
        FindTwins((("prepare/a", "prepare/l"),), (0, 17)),
        MirrorAtlas("a", "prepare/a", "prepare/l", "select/t"),
        FindTransform(*PAIR),
        Register(*PAIR, "prepare/l", ("register/a", "register/b"), 2),
        Train(recipe, examples, examples, TrainingSpec(steps=3)),
        Predict(recipe, State("train/a", "4567"), CASE, GRID),
        ImportLabelMap("a", FILE, GRID),
        TrainProgram(program, scans, scans, TrainingSpec(steps=3)),
        RunProgram(program, State("train/a", "4567"), ("a",), ((FILE,),), False),
        TakeLabelMap("a", "predict/a", 0, ((41, 17),), (0, 17, 53), False),
        Degrade(FILE, "noise", FILE),
        TurnBack("predict/a", FILE),
        Score("a", "predict/a", FILE, (17, 53), 1.0, ((1, 1),)),
        Average("a", ("predict/a", "predict/b"), (0.25, 0.75), (0, 17, 53), GRID),
        TryAverages("a", ("predict/a", "predict/b"), ((1, 3),), (0, 17, 53), FILE),
        AdoptLabels("predict/a", FILE),
    ]


def plan():
    spec = Spec(dataset={}, methods=[{"name": "majority-vote"}, {"name": "ag-unet"}])
    scans = {case: Scan(case, f"s{case}", None, FILE, FILE, None) for case in "abc"}
    dataset = Dataset("heads", scans, {17: "left", 53: "right"}, True, None, False)
    return Plan(spec, dataset, [FOLD], configure_methods(spec))


def test_each_kind_of_job_keeps_its_store_key():
    assert {type(job).__name__: job.key for job in jobs()} == KEYS


def test_no_kind_of_job_is_left_unpinned():
    def leaves(kind):
        return set().union(*map(leaves, kind.__subclasses__())) or {kind}

    assert leaves(Job) == {type(job) for job in jobs()}


def test_a_board_keeps_its_id():
    assert plan().board == "bc411eb886"


def test_a_methods_settings_keep_their_hash():
    """It is part of the key by which a run is recognised as recorded before."""
    assert [digest(each.settings()) for each in plan().methods] == [
        "46e5e9e7186475be33edbccf4eccbd15",
        "843e6cc712f131c097989a7d01bf8431",
    ]


@pytest.mark.parametrize(
    ("kind", "names"),
    [
        (Fold, "index train validation test atlases"),
        (Grid, "shape affine"),
        (
            CheckedFile,
            "path fingerprint grid ids copy structures merge drop_specks sizes shows noisy",
        ),
        (Scan, "id subject part image label mask contrasts label_fit"),
        (
            Dataset,
            "name scans labels declared ontology synthetic folds template precomputed subgroups "
            "paired marks tissue_voxels unlabelled other_sites renumbering left_out merge",
        ),
        (Task, "class_names shape spacing atlas_count ontology seed contrasts"),
    ],
)
def test_what_jobs_models_and_splits_are_written_from_keeps_its_fields(kind, names):
    assert [field.name for field in fields(kind)] == names.split()
