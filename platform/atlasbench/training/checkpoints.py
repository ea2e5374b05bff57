"""Keeps a training's state in the store."""

import io
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from atlasbench.store import Entry, Store
from atlasbench.training.channel import TrainingChannel


@dataclass(frozen=True)
class Checkpoints:
    store: Store
    key: str
    channel: TrainingChannel | None = None
    report: Callable[[dict[str, float]], None] | None = None

    def save(self, state: dict[str, Any]) -> None:
        buffer = io.BytesIO()
        torch.save(state, buffer)
        entry = Entry({"state": np.frombuffer(buffer.getbuffer(), np.uint8)})
        self.store.put(self.key, entry, compress=False)

    def latest(self) -> dict[str, Any] | None:
        if not self.store.has(self.key):
            return None
        buffer = io.BytesIO(self.store.get(self.key).arrays["state"].tobytes())
        state: dict[str, Any] = torch.load(buffer, map_location="cpu", weights_only=True)
        return state
