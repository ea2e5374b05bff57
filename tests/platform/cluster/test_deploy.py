"""The files in deploy/, as far as they can be checked without Kubernetes."""

from pathlib import Path

import yaml
from ray.autoscaler._private.kuberay.autoscaling_config import (
    _derive_autoscaling_config_from_ray_cr,
)

DEPLOY = Path(__file__).parents[3] / "deploy"


def test_rays_autoscaler_reads_the_kuberay_file_and_finds_what_tasks_ask_for():
    cluster = yaml.safe_load((DEPLOY / "kuberay.yaml").read_text())
    cluster["metadata"]["namespace"] = "default"
    groups = _derive_autoscaling_config_from_ray_cr(cluster)["available_node_types"]
    assert {name: (each["resources"], each["max_workers"]) for name, each in groups.items()} == {
        "headgroup": ({"CPU": 0, "memory": 16 * 2**30}, 0),
        "cpu": ({"CPU": 16, "memory": 48 * 2**30}, 16),
        "gpu": ({"CPU": 16, "GPU": 1, "memory": 64 * 2**30}, 8),
    }


def test_a_worker_has_rays_token_without_env_from():
    """KubeRay's wait-gcs-ready container gets only the worker's `env`."""
    for group in yaml.safe_load((DEPLOY / "kuberay.yaml").read_text())["spec"]["workerGroupSpecs"]:
        (container,) = group["template"]["spec"]["containers"]
        assert {"RAY_AUTH_MODE", "RAY_AUTH_TOKEN"} <= {each["name"] for each in container["env"]}
