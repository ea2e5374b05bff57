import pytest

from atlasbench.cluster.capacity import Capacity, Node, Placement, potential_capacity
from atlasbench.errors import InputError
from atlasbench.spec.keys import TrainingSpec

LAPTOP = Capacity((Node(2),))
GPU_CLUSTER = Capacity((Node(0), Node(20, 4), Node(12)))


@pytest.mark.parametrize(
    ("capacity", "training", "expected"),
    [
        (LAPTOP, {}, Placement(1, 2, False)),
        (LAPTOP, {"workers": 2}, Placement(2, 1, False)),
        (GPU_CLUSTER, {"workers": 4}, Placement(4, 4, True)),
        (GPU_CLUSTER, {"device": "cpu"}, Placement(1, 8, False)),
        (GPU_CLUSTER, {"device": "cpu", "workers": 4}, Placement(4, 6, False)),
        (GPU_CLUSTER, {"cpus": 20}, Placement(1, 20, True)),
    ],
)
def test_a_training_takes_its_share(capacity, training, expected):
    assert capacity.place(TrainingSpec(**training)) == expected


@pytest.mark.parametrize(
    ("capacity", "training", "message"),
    [
        (LAPTOP, {"workers": 4, "device": "gpu"}, "4 GPUs and 4 CPUs.* has 0 GPUs and 2 CPUs"),
        (GPU_CLUSTER, {"workers": 5}, "5 GPUs.* has 4 GPUs"),
        (GPU_CLUSTER, {"cpus": 24}, "24 CPUs each.* at most 20 CPUs on one node"),
    ],
)
def test_what_cannot_be_met_is_refused_with_the_numbers(capacity, training, message):
    with pytest.raises(InputError, match=message):
        capacity.place(TrainingSpec(**training))


def test_an_autoscaler_counts_with_the_nodes_that_it_may_add(monkeypatch):
    from ray._private.state import state
    from ray.core.generated.autoscaler_pb2 import ClusterConfig, NodeGroupConfig

    group = NodeGroupConfig(resources={"CPU": 8, "GPU": 1}, max_count=4)
    monkeypatch.setattr(
        state, "get_cluster_config", lambda: ClusterConfig(node_group_configs=[group])
    )
    grown = potential_capacity(LAPTOP)
    assert grown.place(TrainingSpec(workers=4)) == Placement(4, 4, True)
    with pytest.raises(InputError, match="has 4 GPUs"):
        grown.place(TrainingSpec(workers=5))


def test_a_worker_is_never_spread_over_nodes():
    nodes, worker = Capacity((Node(12),) * 3), Placement(1, 8, False)
    assert nodes.after([worker] * 3).cpus == 12
    assert nodes.after([worker] * 4) is None
