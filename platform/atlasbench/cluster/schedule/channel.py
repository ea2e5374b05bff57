"""Carries a training's progress to the driver, and its order to stop back, through Ray's head."""

import json
import uuid
from dataclasses import asdict, dataclass, field

from ray.experimental import internal_kv

from atlasbench.training.channel import Progress

_NAMESPACE = b"atlasbench"


@dataclass(frozen=True)
class RayChannel:
    """Each attempt at a training has a new one, so that an old order reaches no other."""

    name: str = field(default_factory=lambda: uuid.uuid4().hex)

    def report(self, progress: Progress) -> None:
        self._put("progress", json.dumps(asdict(progress)))

    def latest(self) -> Progress | None:
        """None until the training has started."""
        found = self._get("progress")
        return Progress(**json.loads(found)) if found else None

    def stop(self) -> None:
        self._put("stop", "yes")

    def told_to_stop(self) -> bool:
        return bool(self._get("stop"))

    def close(self) -> None:
        internal_kv._internal_kv_del(self.name, del_by_prefix=True, namespace=_NAMESPACE)

    def _put(self, key: str, value: str) -> None:
        internal_kv._internal_kv_put(f"{self.name}/{key}", value, namespace=_NAMESPACE)

    def _get(self, key: str) -> bytes | None:
        found: bytes | None = internal_kv._internal_kv_get(
            f"{self.name}/{key}", namespace=_NAMESPACE
        )
        return found
