import pytest

from atlasbench.cluster.schedule.capacity import Capacity, Node, Placement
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
        (GPU_CLUSTER, {"gpu_share": 0.5}, Placement(1, 2, 0.5)),
        (LAPTOP, {"gpu_share": 0.5}, Placement(1, 2, False)),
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


def test_a_cluster_that_may_grow_is_asked_for_more_workers_than_it_has():
    one_node = Capacity((Node(0), Node(8, 1)), autoscaler=2)
    assert one_node.place(TrainingSpec(workers=4)) == Placement(4, 4, True)


def test_shares_are_never_spread_over_gpus():
    assert Capacity((Node(32, 3),)).room_for(Placement(1, 1, 0.4)) == 6


def test_a_worker_is_never_spread_over_nodes():
    assert Capacity((Node(12),) * 3).room_for(Placement(1, 8, False)) == 3


def test_a_task_asks_for_few_enough_cpus_to_fit_any_node():
    assert Capacity((Node(0), Node(32), Node(32))).most_cpus_a_task == 4
    assert Capacity((Node(0), Node(32), Node(2))).most_cpus_a_task == 2


@pytest.mark.parametrize(
    ("placement", "wanted", "expected"),
    [
        (Placement(1, 1, False), 0.6, 0.75),
        (Placement(1, 1, False), 99, 0.7 * 40),
        (Placement(1, 1, True), 99, 0.7 * 10),
        (Placement(2, 1, True), 99, 0.7 * 5),
    ],
)
def test_memory_is_rounded_up_and_leaves_the_work_a_place(placement, wanted, expected):
    nodes = Capacity((Node(0, 0, 99 * 2**30), Node(4, 2, 10 * 2**30), Node(4, 0, 40 * 2**30)))
    asked = nodes.with_memory(placement, int(wanted * 2**30))
    assert asked.memory == pytest.approx(expected * 2**30)
    assert nodes.holds(asked)
