"""learned-fusion's kernels against plain NumPy, and what it learns."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy import ndimage, special

import atlasbench
from atlasbench.data.phantom import tissue_example, tissue_task
from atlasbench.imaging.metrics import mean_dice
from atlasbench.stages.atlases.register import Register
from atlasbench_methods.learned import chooser, learning, matches, votes
from atlasbench_methods.learned.evidence import Evidence, Features, Poll, log_shares
from atlasbench_methods.learned.structures import structure_features
from atlasbench_methods.learned.voters import voter_features
from atlasbench_registry import Atlases, Case
from atlasbench_registry.threads import reserved_threads
from builders import write_heads, write_spec
from tiny import tiny

CLASSES, SHAPE = 6, (9, 8, 11)


@pytest.fixture(scope="module")
def poll():
    rng = np.random.default_rng(0)
    images = rng.normal(size=(6, *SHAPE)).astype("f")
    labels = rng.integers(CLASSES, size=(5, *SHAPE), dtype=np.uint8)
    labels[:, :5] = 2
    atlases = Atlases(("a", "b", "c", "a (mirrored)", "b (mirrored)"), images[1:], labels)
    return Poll.of(Case("a", images[0], (1, 1, 1), atlases), CLASSES)


def at_voxels(poll, kind):
    """(atlases, x, y, z): each voxel has its cell's value."""
    return poll.matches.maps[:, kind][:, *np.indices(SHAPE) // 2]


def differences(poll):
    images, image = poll.scene.case.atlases.images, poll.scene.case.image
    return np.where(images > poll.matches.blanks[:, None, None, None], images, image.min()) - image


def by_class(ranking):
    return np.stack([(ranking.shares * (ranking.classes == c)).sum(-1) for c in range(CLASSES)], -1)


def likeliest(shares):
    fourth = np.sort(shares, -1)[..., -4:-3]
    return shares * (shares >= fourth) * (shares >= 0.008)


def blurred(volume, sigma):
    return ndimage.gaussian_filter(
        volume, sigma, mode="nearest", radius=int(np.ceil(2 * sigma - 0.25))
    )


def test_an_atlas_weighs_by_its_error_nearby_and_widely(poll):
    errors = np.pad(
        (differences(poll) - at_voxels(poll, matches.BIAS)) ** 2,
        [(0, 0), (0, 1), (0, 0), (0, 1)],
        "edge",
    )
    for own, maps in zip(errors, poll.matches.maps, strict=True):
        cells = own.reshape(5, 2, 4, 2, 6, 2).mean((1, 3, 5))
        expected = 1 / ((blurred(cells, 0.7) + 0.02) * (blurred(cells, 2.5) + 0.02) ** 3)
        assert maps[matches.WEIGHT] == pytest.approx(expected, rel=1e-3)


def test_the_vote_its_open_voxels_and_their_candidates(poll):
    labels, weights = poll.scene.case.atlases.labels, at_voxels(poll, matches.WEIGHT)
    shares = np.stack(
        [(weights * (labels == c)).sum(0) / weights.sum(0) for c in range(CLASSES)], -1
    )
    shares = likeliest(shares)
    assert by_class(poll.vote) == pytest.approx(shares, abs=1e-5)
    cross = np.zeros((5, 5, 5, 1))
    cross[::2, 2, 2] = cross[2, ::2, 2] = cross[2, 2, ::2] = 0.02
    cross[2, 2, 2] = 0.88
    heard = ndimage.correlate(shares, cross, mode="nearest").reshape(-1, CLASSES)
    assert {*np.flatnonzero(heard.max(1) < 0.95)} <= {*poll.voxels} < {*range(3 * 88, len(heard))}
    found = votes.candidates_at(poll.vote, poll.voxels, CLASSES)
    assert by_class(found) == pytest.approx(likeliest(heard[poll.voxels]), abs=1e-5)


def test_what_is_told_of_a_candidates_voters(poll):
    candidates, voxel = votes.candidates_at(poll.vote, poll.voxels, CLASSES), -40
    found = voter_features(poll.scene, poll.matches, poll.voxels, candidates)[voxel]

    def here(volumes):
        return volumes.reshape(5, -1)[:, poll.voxels[voxel]]

    weight, bias, near, error, wide = (here(at_voxels(poll, kind)) for kind in matches.MAPS)
    off = (raw := here(differences(poll))) - bias
    point, traits = 1 / (off**2 + 0.03), [error, wide, np.array([0, 0, 0, 1, 1]), raw - near]
    for label, share, features in zip(*(own[voxel] for own in candidates), found, strict=True):
        own = here(poll.scene.case.atlases.labels) == label
        expected = [np.average(own, weights=w) for w in (None, point, point * weight)]
        expected += [(weight * own) @ d / (weight @ (own + 0.01)) for d in (off, abs(off))]
        expected += [own @ (trait - trait.mean()) / (own.sum() + 1) for trait in traits]
        expected += [np.average(off, weights=weight), error.mean()]
        assert features == pytest.approx(np.multiply(expected, share > 0), abs=1e-4)


def test_what_is_told_of_a_candidates_structure(poll):
    candidates, image = votes.candidates_at(poll.vote, poll.voxels, CLASSES), poll.scene.case.image
    found = structure_features(poll.scene, poll.vote, poll.voxels, candidates, CLASSES)
    voxel, rank = np.nonzero((candidates.classes == 2) & (candidates.shares > 0))
    share = by_class(poll.vote)[..., 2]
    expected = {
        0: np.full(SHAPE, np.log1p(share.sum())),
        1: blurred(share, 1),
        6: share,
        9: image - np.average(image, weights=share**3),
    }
    for column, volume in expected.items():
        assert found[voxel, rank, column] == pytest.approx(
            volume.take(poll.voxels[voxel]), abs=1e-4
        )


def test_the_kernel_of_the_network_equals_pytorchs_and_gives_the_softmax(poll):
    features, rng = (evidence := Evidence(poll, poll.voxels))[:], np.random.default_rng(0)
    rows = [own.shape[-1] for own in features[:2]]
    shapes = [(rows[0], 32), (rows[1], 32), 32, (32, 32), (32, 32), 32, 32]
    weights = chooser.Weights(*(rng.normal(0, 0.2, shape).astype("f") for shape in shapes))
    tensors = [[*map(torch.from_numpy, own)] for own in (weights, features)]
    expected = learning.corrections(tensors[0], *tensors[1]).numpy() + log_shares(features.shares)
    found, present = chooser.logits(weights, features), features.shares > 0
    assert found[present] == pytest.approx(expected[present], abs=1e-4)

    votes.rank_by_logits(found, *evidence.candidates, *(ranked := votes.Ranking.blank(len(found))))
    chances = special.softmax(np.where(present, found, -np.inf), 1)
    unranked = votes.Ranking(evidence.candidates.classes, chances * (chances >= 0.008))
    assert by_class(ranked) == pytest.approx(by_class(unranked), abs=1e-5)
    assert (np.diff(ranked.shares) <= 0).all()
    with pytest.raises(ValueError, match="another number of contrasts"):
        chooser.logits(weights, Features(features.of_voxel[:, 1:], *features[1:]))


def with_a_telling_contrast(example):
    """Its first scan is only noise, and the second shows the labels."""
    noise = np.random.default_rng(0).normal(size=example.labels.shape).astype("f")
    contrasts = example.labels[None].astype("f")
    return replace(example, case=replace(example.case, image=noise, contrasts=contrasts))


def test_it_learns_from_a_further_contrast_and_not_from_the_number_of_threads():
    *training, test = (with_a_telling_contrast(tissue_example(n, 3)) for n in range(4))
    task, found = replace(tissue_task(3), contrasts=("t2",)), []
    for threads in (1, 2):
        with reserved_threads(threads):
            (method := tiny("learned-fusion", task)).fit(training, [])
            found.append(method.predict(test.case))
    assert np.array_equal(*found)
    vote = tiny("majority-vote", task).predict(test.case)
    assert mean_dice(test.labels, found[0], 3) > 0.97 > mean_dice(test.labels, vote, 3) + 0.05


def test_a_scan_on_which_no_atlas_has_a_label_is_background():
    (method := tiny("learned-fusion", tissue_task(3))).fit([example := tissue_example(0, 3)], [])
    atlases = replace(example.case.atlases, labels=0 * example.case.atlases.labels)
    assert method.rounds and not method.predict(replace(example.case, atlases=atlases)).any()


@pytest.mark.parametrize(("part", "count"), [("train", 1), ("train", 2), ("atlas", 4)])
def test_a_test_case_gets_every_atlas_and_too_few_are_fused_as_by_jlf(
    tmp_path, performed, part, count
):
    write_heads(tmp_path, [part] * count + ["test"] * 2)
    methods = ["jlf", {"name": "learned-fusion", "params": {"steps": 100}}]
    board = atlasbench.run(write_spec(tmp_path, methods, split={"validation": 0}))
    dice = board.set_index("method")["dice"]
    pairs = {(job.target_id, job.atlas_id) for job in performed if isinstance(job, Register)}
    assert len(pairs) == count * (count - 1) + 2 * count
    assert (dice["learned-fusion"] == dice["jlf"]) == (count < 3)
    assert dice["learned-fusion"] >= dice["jlf"]
