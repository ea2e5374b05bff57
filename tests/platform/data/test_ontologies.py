import pytest

from atlasbench import InputError
from atlasbench.data.labels.ontologies import read_ontology
from atlasbench.spec.keys import OntologySpec
from atlasbench.spec.loading import load_spec
from atlasbench_registry import Ontology

LABELS = {4: "ventricle", 17: "hippocampus", 18: "amygdala"}
PATHS = {4: ("fluid",), 17: ("grey", "limbic", "17"), 18: ("grey", "limbic", "18")}


@pytest.mark.parametrize(
    ("name", "text", "form"),
    [
        ("a.yaml", "grey: {limbic: [17, 18]}\nfluid: 4\nunscored: 9", {}),
        (
            "a.csv",
            "Id;Group;Tissue\n4;;fluid\n17;limbic ;grey\n18;limbic;grey",
            {"levels": ["Tissue", "Group"]},
        ),
    ],
)
def test_each_form_gives_the_same_paths(tmp_path, name, text, form):
    (tmp_path / name).write_text(text)
    assert read_ontology(OntologySpec(path=tmp_path / name, **form), LABELS) == PATHS


@pytest.mark.parametrize(
    ("tree", "cause"),
    [
        ({"a": [4, 17]}, r"lacks the labels \[18\]"),
        ({"a": [4, 17, 18], "b": 4}, "label 4 twice"),
        ({"a": {"b": "four"}}, "'a/b' holds 'four'"),
    ],
)
def test_a_bad_tree_is_refused(tree, cause):
    with pytest.raises(InputError, match=cause):
        read_ontology(OntologySpec(tree=tree), LABELS)


def test_mricloud_types_read_their_own_columns(tmp_path):
    rows = ["Level5\tmodify", "4\tCSF\txxxx xxxx", "17\ta5\ta4\ta3\ta2\ta1 \tb5\tb4\tb3\tb2\tb1"]
    (tmp_path / "table.txt").write_text("\r\n".join(rows))
    for kind, letter in (("I", "a"), ("II", "b")):
        paths = read_ontology(OntologySpec(path=tmp_path / "table.txt", mricloud=kind), {17: ""})
        assert paths == {17: tuple(f"{letter}{level}" for level in range(1, 6))}


@pytest.mark.parametrize("kind", ["I", "II"])
def test_the_real_mricloud_table_places_every_label_of_the_jhu_spec(real_data, kind):
    (table,) = (real_data / "ontology").glob("*.txt")
    labels = load_spec("lyu2023-jhu").dataset.labels
    paths = read_ontology(OntologySpec(path=table, mricloud=kind), labels)
    assert len(set(paths.values())) == len(labels) == 276
    # The left hippocampus, against its fimbria and the fourth ventricle.
    distances = Ontology(((), paths[75], paths[276], paths[281])).distances()
    assert 0 < distances[1, 2] <= 0.2 < distances[1, 3] == 1
