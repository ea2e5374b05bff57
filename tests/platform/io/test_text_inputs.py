import unicodedata

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from atlasbench import InputError, InputWarning
from atlasbench.data.labels.tables import read_label_table
from atlasbench.io.files import file_name, read_text
from atlasbench.spec.loading import load_spec
from builders import read_manifest

TABLES = {
    "csv": "id,name\n0,none\n7,Noyau caudé\n2035,NA\n",
    "semicolons": 'My labels\n\nName ; LABEL ID\nnone;0\n"Noyau\xa0caudé";007\n;\nNA;2035,0\n',
    "tsv": "index\tname\tcolor\n0\tnone\t#000\n7\tNoyau caudé\t#fff\n2035\tNA\t#f00\n",
    "label as the id": "label,structure\n0,none\n7,Noyau caudé\n2035,NA\n",
    "label as the name": "value,label\n0,none\n7,Noyau caudé\n2035,NA\n",
    "row numbers": "No.,Label,Structure\n1,0,none\n2,7,Noyau caudé\n3,2035,NA\n",
    "colours": "0,0,0,0,none\n7,255,0,0,Noyau caudé\n2035,1,2,3,NA\n",
    "in a Markdown fence": "```csv\nid,name\n0,none\n7,Noyau caudé\n2035,NA\n```\n",
    "no header": "0,none\n7,Noyau caudé\n2035,NA\n",
    "plain": "0 none\n7 Noyau caudé\n2035 NA\n",
    "ITK-SNAP": '# IDX\n0 0 0 0 0 0 0 "none"\n'
    '  7\t9 9 9 0.5 1 1 "Noyau caudé"\n2035 1 2 3 1 1 1 "NA"\n',
    "FreeSurfer": "#No. Label Name: R G B A\n\n0 none 0 0 0 0\n"
    "7  Noyau caudé 1 2 3 0\n2035\tNA\t1 2 3 0\n",
}
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@pytest.mark.parametrize("form", TABLES)
def test_label_tables_read_the_same_in_every_form_and_encoding(tmp_path, form):
    for encoding in ENCODINGS:
        (tmp_path / "t").write_bytes(TABLES[form].replace("\n", "\r\n").encode(encoding))
        assert read_label_table(tmp_path / "t") == {0: "none", 7: "Noyau caudé", 2035: "NA"}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("id,name\n1,a\n1,b", "names label 1 both 'a' and 'b'"),
        ("id,name\n1.5,a", "line 2: '1.5' is not a label id"),
        ("1 a 0 0 0 0\n2 b 0 0", "line 2 is unlike"),
        ("id,value,name\n3,9,a", "could have its ids in id or value"),
        ("id,label\n1,1450.2", "is not a label id"),
        ("some notes", "not a label table"),
    ],
)
def test_an_ambiguous_label_table_is_refused(tmp_path, text, cause):
    (tmp_path / "t").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_label_table(tmp_path / "t")


def test_the_real_label_tables(real_data):
    snap = read_label_table(real_data / "miccai2012/itksnap_labels.txt")
    table = read_label_table(next(real_data.glob("miccai2012/MICCAI*.csv")))
    assert (len(snap), snap[47], table[47]) == (135, "Right Hippocampus", "Right Hippocampus")
    assert len(read_label_table(next(real_data.glob("ontology/*.txt")))) == 276


def test_windows_1252_is_read_with_a_warning(tmp_path):
    (tmp_path / "t").write_bytes("a\nMüller".encode("cp1252"))
    with pytest.warns(InputWarning, match="'Müller' in line 2"):
        assert read_text(tmp_path / "t") == "a\nMüller"
    (tmp_path / "t").write_bytes("id,image,label,subject\n007,a/мозг.nii,b.nii,s".encode("cp1251"))
    with pytest.warns(InputWarning, match="'ìîçã' in line 2 is wrong, save it as UTF-8"):
        read_text(tmp_path / "t")


@pytest.mark.filterwarnings("error")
@given(st.lists(st.text("aé°№Ãß海 \t,;0/_", min_size=1), min_size=1))
@example(["0\t№\t0\t255\t12", "1\tSão Paulo"])
@example(["0;é;0;255;12", "1;é;0;255;12"])
def test_utf_8_is_never_taken_for_another_encoding(tmp_path_factory, rows):
    (path := tmp_path_factory.mktemp("text") / "t").write_bytes("\n".join(["id", *rows]).encode())
    assert read_text(path).split("\n") == ["id", *rows]


@pytest.mark.parametrize("content", [b"a\0b,c\x81\n", b"\x89PNG\r\n\x1a\n\0\0\0\0\0IHDR"])
def test_a_file_that_is_not_text_is_refused(tmp_path, content):
    (tmp_path / "t").write_bytes(content)
    with pytest.raises(InputError, match="Save it as UTF-8"):
        read_text(tmp_path / "t")


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@pytest.mark.parametrize("encoding", ENCODINGS)
def test_a_spec_keeps_text_as_text_and_reads_exponents(tmp_path, encoding):
    text = (
        "name: 007\ndataset: {path: données\\m.csv, labels: {010: NA, 2: no}}\n"
        "prepare: {n4: yes, spacing: '2'}\n"
        "methods: [{name: unet, label: 12:30, params: {lr: 1e-3}}]\n"
    )
    (tmp_path / "s.yaml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    spec = load_spec(tmp_path / "s.yaml")
    assert (spec.name, spec.dataset.labels) == ("007", {10: "NA", 2: "no"})
    assert (spec.dataset.path, spec.prepare.n4) == (tmp_path / "données" / "m.csv", True)
    assert (spec.methods[0].label, spec.methods[0].params) == ("12:30", {"lr": 0.001})


def test_a_name_that_macos_decomposed_is_found(tmp_path):
    (path := tmp_path / unicodedata.normalize("NFD", "né.nii")).touch()
    (tmp_path / "m.csv").write_text("id,image,label\n1,né.nii,b")
    assert read_manifest(tmp_path / "m.csv").cases[0].image == path


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("#" * 2_000_001, "limit of 2 MB"),
        (
            "a0: &a0 x\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n},' * 9}]\n" for n in range(10)),
            "limit of 500,000 values",
        ),
        ("[" * 2000, "nested too deeply"),
        ("a: &a [*a]", "holds itself"),
    ],
    ids=["long", "aliases", "deep", "circular"],
)
def test_the_limits_of_a_spec(tmp_path, text, cause):
    (tmp_path / "s.yaml").write_text(text)
    with pytest.raises(InputError, match=cause):
        load_spec(tmp_path / "s.yaml")


def test_the_limits_of_a_manifest(tmp_path):
    (path := tmp_path / "m.csv").write_text("id,image,label\n" + "1,a,b\n" * 200_001)
    with pytest.raises(InputError, match="200,001 rows, and the limit is 200,000"):
        read_manifest(path)
    with path.open("wb") as file:
        file.truncate(10**11)
    with pytest.raises(InputError, match="limit of 64 MB"):
        read_manifest(path)


@given(st.text(min_size=1) | st.sampled_from(["..", "../x", "/x", "..\\x", "é" * 300]))
def test_any_name_is_one_short_visible_path_component(text):
    name = file_name(text)
    assert not ({"/", "\\", "\0"} & set(name) or name.startswith("."))
    assert len(name.encode()) <= 203
    assert name != file_name(text + "x")


def test_a_spec_may_be_indented_with_tabs(tmp_path):
    (tmp_path / "s.yaml").write_text("dataset:\n\tphantom:\n\t\tcases: 7\nmethods:\n\t- jlf\n")
    assert load_spec(tmp_path / "s.yaml").dataset.phantom.cases == 7


def test_file_names_stay_in_their_folder_and_distinct():
    texts = ["../x", "..", "a/b", "a%2Fb", "a\\b", "sub-01_é.1"]
    assert [file_name(text) for text in texts] == [
        *("%2E.%2Fx", "%2E.", "a%2Fb", "a%252Fb", "a%5Cb", "sub-01_é.1")
    ]
