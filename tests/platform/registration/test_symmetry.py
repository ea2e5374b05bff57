import numpy as np
import pytest

import atlasbench
from atlasbench.data.phantom import make_head
from atlasbench.errors import WorkError
from atlasbench.imaging.intensities import normalise
from atlasbench.registration.symmetry import find_twins, overlaps_with_mirror
from atlasbench.stages.atlases.mirror import MirrorAtlas
from atlasbench.stages.atlases.register import Register
from atlasbench.store import Store
from builders import write_heads, write_spec

TWINS = {2: 2, 3: 3, 4: 4, 17: 53, 53: 17, 18: 54, 54: 18}


def twins_of(change=lambda labels: labels, scored=range(256)):
    heads = [make_head(48, 0, index) for index in range(2)]
    return find_twins(
        [overlaps_with_mirror(normalise(i), change(m.array)) for i, m in heads], scored
    )


def test_left_pairs_with_right_and_the_midline_with_itself():
    assert twins_of() == TWINS


def test_a_structure_labelled_on_one_side_is_refused_unless_it_is_not_scored():
    with pytest.raises(WorkError, match="label 17 has no counterpart"):
        twins_of(lambda labels: np.where(labels == 53, 0, labels))
    assert twins_of(lambda labels: np.where(labels == 53, 0, labels), scored=[18, 54])[18] == 54


def test_a_speck_has_no_twin_and_stops_nothing():
    def with_speck(labels):
        labels[12, 28, 24] = 200
        return labels

    assert twins_of(with_speck) == TWINS


def test_a_target_gets_its_atlases_and_their_mirror_images(tmp_path, performed, home):
    write_heads(tmp_path, ["train", "train", "test"], size=32, axes="PIL")
    spec = write_spec(
        tmp_path, ["majority-vote"], atlases={"mirror": True}, split={"validation": 0}
    )
    atlasbench.run(spec)
    atlases = {job.atlas_id for job in performed if isinstance(job, Register)}
    assert atlases == {"000", "001", "000 (mirrored)", "001 (mirrored)"}
    first = next(job for job in performed if isinstance(job, MirrorAtlas) and job.atlas_id == "000")
    expected = np.vectorize(lambda label: TWINS.get(label, 0))(make_head(32, 0, 0)[1].array[::-1])
    assert np.array_equal(Store(home.store).get(first.key).arrays["labels"], expected)
