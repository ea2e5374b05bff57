"""Nothing that shows or names a person leaves the home, unless the spec asks for it."""

import gzip
import os
import stat
import tempfile
import zipfile

import pandas as pd
import pytest
import requests
import torch

import atlasbench
import services
from atlasbench.data.phantom import tissue_example
from atlasbench.io.home import Home
from atlasbench.tracking.aliases import Aliases
from atlasbench.training.case_files import CaseFiles
from builders import TINY_NETWORK, write_heads, write_spec
from tiny import tiny_params

pytestmark = pytest.mark.filterwarnings("ignore::atlasbench.InputWarning")

PASSWORD = "a-long-password-for-the-test"
PEOPLE = ["Ashworth", "Bellamy", "Cartwright", "Dunmore"]
FAILS = """
class Plugin(Method):
    name = "fails"
    def predict(self, case): raise ValueError(f"cannot read /scans/Dunmore A/t1.nii: bad {case.id}")
"""


def write_patients(folder):
    """Two scans a person. Returns every text that names one."""
    write_heads(folder, ["train"] * 4 + ["validation"] * 2 + ["test"] * 2)
    table, names = pd.read_csv(folder / "manifest.csv"), [n for n in PEOPLE for _ in "ab"]
    private = {
        "id": [f"ACC77310{n}" for n in range(8)],
        "subject": [f"MRN55020{n // 2}" for n in range(8)],
        "who": names,
        "contact": [f"{name.lower()}@example.org" for name in names],
        "condition": ["glioblastoma", "glioblastoma", "epilepsy", "epilepsy"] * 2,
    }
    table.assign(**private, site="northfield").to_csv(folder / "manifest.csv", index=False)
    return {text for column in private.values() for text in column}


def readable(path):
    """A file's name and content, unpacked."""
    content = path.read_bytes()
    if path.suffix == ".parquet":
        content = pd.read_parquet(path).to_csv().encode()
    return os.fsencode(path) + (gzip.decompress(content) if path.suffix == ".gz" else content)


@pytest.fixture
def server(home, tmp_path, monkeypatch):
    """The folder of a real MLflow server that asks for a login."""
    (folder := tmp_path / "server").mkdir()
    home.database.rename(folder / "mlflow.db")
    (folder / "auth.ini").write_text(
        f"[mlflow]\ndefault_permission = NO_PERMISSIONS\ndatabase_uri = sqlite:///{folder}/auth.db\n"
        f"admin_username = admin\nadmin_password = {PASSWORD}\n"
        "auth_cache_ttl_seconds = 600\n"  # or it hashes the password at every request
        "authorization_function = mlflow.server.auth:authenticate_request_basic_auth\n"
    )
    variables = {"MLFLOW_AUTH_CONFIG_PATH": str(folder / "auth.ini")}
    variables["MLFLOW_FLASK_SERVER_SECRET_KEY"] = "only for this test"
    options = "--artifacts-destination", folder / "artifacts", "--app-name", "basic-auth"
    with services.mlflow_server(folder, services.free_port(), *options, variables=variables) as url:
        assert requests.get(f"{url}/api/2.0/mlflow/experiments/get").status_code == 401
        monkeypatch.setenv("MLFLOW_TRACKING_URI", url)
        monkeypatch.setenv("MLFLOW_TRACKING_USERNAME", "admin")
        monkeypatch.setenv("MLFLOW_TRACKING_PASSWORD", PASSWORD)
        yield folder


@pytest.mark.draws
def test_a_server_with_a_login_receives_no_name_and_no_anatomy(
    server, performed, install_plugin, tmp_path
):
    private, maps = write_patients(data := tmp_path / "data"), tiny_params("hierarchical-attention")
    install_plugin("fails", FAILS)
    methods = [
        {"name": "majority-vote", "atlases": {"mirror": True}},
        {"name": "unet", "params": TINY_NETWORK, "training": {"recipe": "whole-brain"}},
        {"name": "hierarchical-attention", "params": maps | {"note_maps": True}},
        "fails",
    ]
    spec = write_spec(data, methods, training={"steps": 2, "validations": 1}, stress=["noise"])
    with pytest.raises(atlasbench.MethodsFailedError, match="fails failed"):
        atlasbench.run(spec)

    files = [path for path in server.rglob("*") if path.is_file()]
    received = b"".join(map(readable, files))
    assert b"northfield" in received and b"cannot read <path>: bad anonymous-scan" in received
    assert [text for text in private if text.encode() in received] == []
    assert not [f for f in files if f.name.endswith((".webp", ".png", ".nii.gz", "notes.json"))]
    assert b"data:image/webp" not in received
    (weights,) = (torch.load(f, weights_only=True) for f in files if f.suffix == ".pt")
    assert not [name for name in weights if "anatomy" in name]

    # The home that ran it still has the ids and the whole model.
    assert {*atlasbench.results()["case"]} == {"ACC773106", "ACC773107"}
    assert {*atlasbench.leaderboard(by="site")["group"]} == {"northfield"}
    assert len(atlasbench.predict("unet", data / "image7.nii.gz", tmp_path / "out")) == 7
    assert atlasbench.results(home=tmp_path / "other")["case"].str.startswith("anonymous-").all()
    with pytest.raises(atlasbench.InputError, match=r"report\.images: true"):
        atlasbench.results(predictions=tmp_path / "maps")

    performed.clear()
    atlasbench.run(spec, methods=["majority-vote"], overrides={"report.images": True})
    assert performed == [] and atlasbench.leaderboard().dropna(subset="rank")["runs"].max() == 1
    assert {path.name for path in server.rglob("*.nii.gz")} == {
        f"anonymous-scan-00000{n}.nii.gz" for n in (1, 2)
    }
    assert [*server.rglob("*.webp")]
    atlasbench.run(spec, methods=["majority-vote"], overrides={"report.images": False})
    assert not [*server.rglob("*.webp")]


def test_a_file_of_scores_an_export_and_the_subgroups_name_nobody(performed, tmp_path):
    private = write_patients(tmp_path)
    atlasbench.run(write_spec(tmp_path, ["majority-vote"]))
    text = atlasbench.export_scores(tmp_path / "scores.json").read_text()
    text += "".join(path.read_text() for path in Home.find().root.rglob("subgroups.json"))
    assert "northfield" in text
    assert {each for each in private if each in text} == {"ACC773106", "ACC773107"}
    assert "ACC" not in (tmp_path / "scores.json").read_text()
    with zipfile.ZipFile(atlasbench.export("majority-vote", tmp_path / "model")) as exported:
        assert b"ACC" not in exported.read("model.json")


def test_a_message_loses_its_paths_and_ids_and_keeps_its_words():
    aliases = Aliases.of({"1": "p-77", "ann_t1": "p-77"})
    message = "segmenting ann_t1: /data/Ann Lee/ann_t1.nii changed (1 more failed), 2/3 of p-77"
    assert aliases.text(message) == (
        "segmenting anonymous-scan-000002: <path> changed (1 more failed), 2/3 of "
        "anonymous-subject-000001"
    )


def test_a_new_home_is_private_and_a_folder_with_other_files_keeps_its_mode(tmp_path):
    (tmp_path / "used").mkdir(0o755)
    (tmp_path / "used/notes.txt").touch()
    for name in ("new", "used"):
        Home(tmp_path / name).create()
    modes = [stat.S_IMODE((tmp_path / n).stat().st_mode) for n in ("new", "used", "used/store")]
    assert modes == [0o700, 0o755, 0o700]


def test_a_trainings_cases_have_no_name_on_the_disk(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    example = tissue_example(0, atlases=2)
    cases = CaseFiles([tissue_example(1), example], lambda case: case.image[None])
    cases.unpack(0)
    assert (cases.source(1).example.case.atlases.labels == example.case.atlases.labels).all()
    assert [*tmp_path.iterdir()] == []
    cases.close()
