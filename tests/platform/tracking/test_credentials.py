import pytest

import atlasbench
import services
from atlasbench.tracking.client import connect
from atlasbench.tracking.credentials import server_variables
from builders import write_heads, write_spec


def test_a_job_gets_the_login_and_a_copy_of_the_certificate(monkeypatch, tmp_path):
    (tmp_path / ".mlflow").mkdir()
    login = "[mlflow]\nmlflow_tracking_username = reader\nmlflow_tracking_password = secret\n"
    (tmp_path / ".mlflow/credentials").write_text(login)
    (tmp_path / "authority.crt").write_text("certificate")
    given = {"URI": "https://127.0.0.1:9", "TOKEN": "t", "SERVER_CERT_PATH": "authority.crt"}
    for name, value in given.items():
        monkeypatch.setenv(f"MLFLOW_TRACKING_{name}", value)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    (job := tmp_path / "job").mkdir()
    sent = {k.removeprefix("MLFLOW_TRACKING_"): v for k, v in server_variables(job).items()}
    assert (job / sent.pop("SERVER_CERT_PATH")).read_text() == "certificate"
    assert sent == {"URI": given["URI"], "TOKEN": "t", "USERNAME": "reader", "PASSWORD": "secret"}


@pytest.mark.slow
def test_a_server_may_keep_its_artifacts_on_s3(performed, home, tmp_path, monkeypatch):
    spec = write_spec(write_heads(tmp_path / "data", ["train", "test"]).parent, ["majority-vote"])
    artifacts = "--no-serve-artifacts", "--default-artifact-root", "s3://bucket/artifacts"
    with (
        services.busy_s3() as s3,
        services.mlflow_server(home.root, services.free_port(), *artifacts) as server,
    ):
        variables = {"MLFLOW_TRACKING_URI": server, "MLFLOW_S3_ENDPOINT_URL": f"http://{s3.behind}"}
        for name, value in (services.AWS | variables).items():
            monkeypatch.setenv(name, value)
        (run,) = atlasbench.run(spec)["run_id"]
        assert connect(home).get_run(run).info.artifact_uri.startswith("s3://")
        assert atlasbench.results()["case"].unique().tolist() == ["001"]


def test_artifacts_whose_library_is_missing_are_refused_before_any_work(performed, home, tmp_path):
    spec = write_spec(write_heads(tmp_path / "data", ["train", "test"]).parent, ["majority-vote"])
    connect(home).create_experiment("heads", "gs://bucket/artifacts")
    with pytest.raises(atlasbench.InputError, match="needs a library that is not installed"):
        atlasbench.run(spec)
    assert not performed
