import hashlib
import io
import json
import tarfile
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import pytest

import atlasbench
from atlasbench.data.fetching.catalogue import DOWNLOADS
from atlasbench.data.phantom import make_head
from atlasbench.runner import check_benchmark
from builders import save, write_heads, write_spec


def findings(command, path, level):
    code, out, _ = command("data", "check", path, "--format", "json")
    found = json.loads(out)["findings"]
    return code, [(each["case"], each["message"]) for each in found if each["level"] == level]


def test_a_clean_read_only_dataset_passes_and_nothing_is_written(tmp_path, command):
    folder = write_heads(tmp_path / "mes données", ["train", "train", "test"]).parent
    folder.chmod(0o555)
    before = sorted(tmp_path.rglob("*"))
    code, out, _ = command("data", "check", folder)
    assert (code, sorted(tmp_path.rglob("*"))) == (0, before)
    for line in ("2 train, 1 test", "16 × 19 × 16", "errors: 0, warnings: 0"):
        assert line in out


def test_every_problem_is_found_in_one_pass_and_stops_a_run(tmp_path, command):
    manifest = write_heads(tmp_path / "d", ["train"] * 6)
    folder, (image, labels) = manifest.parent, make_head(16, 0, 0)
    save(folder / "label0.nii.gz", labels.array, np.eye(4))
    save(folder / "label1.nii.gz", labels.array / 2, labels.affine)
    save(folder / "image1.nii.gz", np.stack([image.array] * 2, -1), image.affine)
    save(folder / "label2.nii.gz", image.array.astype("i2"), labels.affine)
    (folder / "image3.nii.gz").write_bytes(b"")
    (folder / "label4.nii.gz").unlink()
    rows = [f"{line},s{n}" for n, line in enumerate(manifest.read_text().split("\n"))][1:]
    rows += [rows[5], "b,image5.nii.gz,label5.nii.gz,test,s6", "c,,label5.nii.gz,test,s9"]
    manifest.write_text("\n".join(["id,image,label,split,subject", *rows]))
    code, errors = findings(command, manifest, "error")
    expected = [
        ("c", "line 10: 'image' is empty"),
        ("", "'005' 2 times"),
        ("000", "10×10×10 mm, RAS, origin (0, 0, 0), against 16×19×16 voxels of 1×1×1 mm"),
        ("001", "image1.nii.gz has shape (16, 19, 16, 2): several volumes"),
        ("001", "label1.nii.gz is not a label map: it holds fractional"),
        ("002", "label2.nii.gz is not a label map: it holds intensities"),
        ("003", "image3.nii.gz is empty"),
        ("004", "label4.nii.gz does not exist"),
        ("", "'s6' is on two sides"),
    ]
    assert code == 2
    for (case, message), (wanted, cause) in zip(errors, expected, strict=True):
        assert case == wanted and cause in message
    code, _, err = command("run", write_spec(folder, ["majority-vote"]))
    assert code == 2 and "and 4 more problems" in err


def test_each_implausible_case_gets_its_warning(tmp_path, command):
    manifest = write_heads(tmp_path, ["train"] * 8, size=24)

    def change(index, image=lambda a: a, labels=lambda a: a, scale=1, source=None):
        head, truth = make_head(24, 0, index if source is None else source)
        affine = head.affine @ np.diag([1, 1, scale, 1])
        save(tmp_path / f"image{index}.nii.gz", image(head.array), affine)
        save(tmp_path / f"label{index}.nii.gz", labels(truth.array), affine)

    change(1, image=lambda a: a * 2, source=0)
    change(2, scale=3)
    change(3, labels=lambda a: np.where(a == 17, 53, np.where(a == 53, 17, a)).astype("u1"))
    change(4, labels=lambda a: np.roll(a, (9, 9), (1, 2)))
    code, warnings = findings(command, manifest, "warning")
    assert code == 0
    expected = [("001", "anatomy of '000'"), ("004", "outside"), ("003", "swapped")]
    expected += [("", "spacings are mixed"), ("", "of 4 in '004'"), ("002", "implausible brain")]
    for (case, message), (wanted, cause) in zip(warnings, expected, strict=True):
        assert case == wanted and cause in message


def test_a_wrong_spacing_in_every_header_is_noticed_too(tmp_path, command):
    image, labels = make_head(16, 0, 0)
    for name, volume in (("a.nii", image), ("a_seg.nii", labels)):
        save(tmp_path / name, volume.array, np.diag([100, 100, 100, 1]))
    ((_, message),) = findings(command, tmp_path, "warning")[1]
    assert "implausible" in message and "100×100×100 mm" in message


@pytest.mark.parametrize(
    ("name", "facts"),
    [
        ("Task04_Hippocampus", {"cases": 260, "subjects": 170, "scored_labels": 2}),
        ("miccai2012", {"subjects": 30, "scored_labels": 134, "split": "20 test, 15 train"}),
        ("mindboggle-oasis20", {"layout": "Mindboggle-101", "cases": 20, "scored_labels": 62}),
    ],
)
@pytest.mark.slow
def test_the_real_datasets_pass_as_they_lie(real_data, command, name, facts):
    code, out, _ = command("data", "check", real_data / name, "--format", "json")
    assert code == 0
    assert (found := json.loads(out)).items() >= facts.items()
    assert ["specks" in each["message"] for each in found["findings"]] == [True] * (
        "Task" not in name
    )


@pytest.fixture
def mirror(tmp_path):
    """Serves the test's folder on loopback."""
    server = HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path))
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    yield f"http://127.0.0.1:{server.server_port}"
    server.shutdown()
    server.server_close()


@pytest.fixture
def fetch(tmp_path, command, mirror):
    """Fetches an archive of the given members."""

    def run(*members, checked=True, name="a.tar"):
        with tarfile.open(tmp_path / "a.tar", "w") as archive:
            for member in ("Task04_Hippocampus/dataset.json", *members):
                info = tarfile.TarInfo(member) if isinstance(member, str) else member
                archive.addfile(info, io.BytesIO())
        checksum = hashlib.sha256((tmp_path / "a.tar").read_bytes()).hexdigest()
        options = ["--url", f"{mirror}/{name}", "-o", tmp_path / "out"]
        options += ["--checksum", checksum] if checked else []
        return command("data", "fetch", "msd-hippocampus", *options)

    return run


@pytest.mark.slow
@pytest.mark.parametrize("name", ["miccai2012", "mindboggle-oasis20", "mouse-fvb"])
def test_a_fetched_dataset_gives_the_board_of_the_suite(tmp_path, real_data, mirror, name):
    for row in DOWNLOADS[name].files():
        (link := tmp_path / row["path"]).parent.mkdir(parents=True, exist_ok=True)
        link.symlink_to(real_data / name / row["file"])
    atlasbench.fetch_data(name, url=mirror)
    fetched, given = (
        check_benchmark("standard", data, ["map"], None, None, dataset=name).plans[0]
        for data in (None, real_data)
    )
    assert fetched.board == given.board and fetched.dataset.ontology == given.dataset.ontology


def test_fetch_shows_the_terms_and_refuses_a_changed_file(tmp_path, mirror, command):
    (tmp_path / "LICENSE").write_text("another text")
    code, _, err = command("data", "fetch", "mouse-fvb", "--url", mirror, "-o", tmp_path / "out")
    assert code == 1 and err.index("Licence: GPL-3.0") < err.index("SHA256 hash")
    assert not [*(tmp_path / "out").iterdir()]


def test_fetch_unpacks_once(tmp_path, fetch):
    code, out, _ = fetch("Task04_Hippocampus/imagesTr/a.nii", "Task04_Hippocampus/imagesTr/._a.nii")
    assert (code, out.strip()) == (0, str(tmp_path / "out" / "Task04_Hippocampus"))
    files = sorted(path.name for path in (tmp_path / "out").rglob("*") if path.is_file())
    assert files == ["a.nii", "dataset.json"]
    assert "already there" in fetch(name="absent")[2]


def test_fetch_keeps_nothing_of_a_bad_download(tmp_path, fetch):
    link = tarfile.TarInfo("Task04_Hippocampus/up")
    link.type, link.linkname = tarfile.SYMTYPE, "../../.."
    for (code, _, err), wanted in (
        (fetch(checked=False), (1, "expected md5:9d24dba7")),
        (fetch(name="absent"), (1, "404")),
        (fetch("../../../x"), (2, "outside its folder")),
        (fetch(str(tmp_path / "x")), (2, "outside its folder")),
        (fetch(link, "Task04_Hippocampus/up/x"), (2, "a link")),
    ):
        assert code == wanted[0] and wanted[1] in err
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["a.tar", "out"]
