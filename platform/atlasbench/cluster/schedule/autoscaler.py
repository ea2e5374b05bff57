"""What the cluster has now, and what its autoscaler answers to our demand.

Ray publishes no list of the nodes that a cluster may add. The only way to learn whether it can
have a GPU is to ask for one.
"""

import json
from typing import Any

import ray
from ray.experimental import internal_kv

from atlasbench.cluster.schedule.capacity import Capacity, Node, Placement

# An answer may be older than our latest request. The autoscaler looks every five seconds.
_REFUSALS_IN_A_ROW = 3


def present_capacity() -> Capacity:
    resources = (node["Resources"] for node in ray.nodes() if node["Alive"])
    nodes = (Node(*(int(r.get(name, 0)) for name in ("CPU", "GPU", "memory"))) for r in resources)
    return Capacity(tuple(nodes), _autoscaler_version())


def _autoscaler_version() -> int | None:
    """None if nothing adds nodes. Ray then still runs an autoscaler, which only watches."""
    from ray.autoscaler.v2.utils import is_autoscaler_v2

    if is_autoscaler_v2(fetch_from_server=True):
        nodes = _status().cluster_resource_state.node_states
        return 2 if any(node.instance_id for node in nodes) else None
    status = json.loads(internal_kv._internal_kv_get(b"__autoscaling_status") or "{}")
    groups = status.get("autoscaler_report", {}).get("active_nodes", {})
    return 1 if any(not group.startswith("node_") for group in groups) else None


class Scouts:
    """Empty tasks that make the autoscaler add a kind of node that the cluster lacks."""

    def __init__(self) -> None:
        self._sent: dict[Placement, Any] = {}
        self._refused: set[Placement] = set()
        self._refusals = 0

    def send(self, wanted: Placement) -> bool:
        """False if the autoscaler has refused such a node."""
        if wanted not in self._refused and wanted not in self._sent:
            scout = _scout.options(num_cpus=wanted.cpus, num_gpus=int(wanted.gpu))
            self._sent[wanted], self._refusals = scout.remote(), 0
        return wanted in self._sent

    def review(self, capacity: Capacity, *, is_idle: bool) -> bool:
        """Whether the autoscaler has given up. Only version 2 ever says so.

        While other work runs, it may merely have reached its limit of nodes.
        """
        refuses = is_idle and capacity.autoscaler == 2 and _refuses()
        self._refusals = self._refusals + 1 if refuses else 0
        gave_up = self._refusals >= _REFUSALS_IN_A_ROW
        for wanted in list(self._sent):
            if capacity.holds(wanted):
                # It ends by itself, and cancelling a task just as it ends can crash Ray's driver.
                del self._sent[wanted]
            elif gave_up:
                ray.cancel(self._sent.pop(wanted))
                self._refused.add(wanted)
        return gave_up

    def recall(self) -> None:
        while self._sent:
            ray.cancel(self._sent.popitem()[1])


def _refuses() -> bool:
    state = _status().autoscaling_state
    unmet = state.infeasible_resource_requests or state.infeasible_gang_resource_requests
    return bool(unmet) and not (state.pending_instance_requests or state.pending_instances)


def _status() -> Any:
    from ray.core.generated import autoscaler_pb2

    reply: Any = autoscaler_pb2.GetClusterStatusReply  # type: ignore[attr-defined]
    return reply.FromString(internal_kv.internal_kv_get_gcs_client().get_cluster_status(30))


@ray.remote(max_retries=0, scheduling_strategy="DEFAULT")
def _scout() -> None:
    pass
