"""Finds a method's back end."""

from atlasbench.backends.arrays import ArrayBackend
from atlasbench.backends.backend import Backend
from atlasbench.backends.ensembles import EnsembleBackend
from atlasbench.backends.label_maps import LabelMapBackend
from atlasbench.backends.programs import ProgramBackend
from atlasbench_registry import Method


def backend_for(method: type[Method]) -> type[Backend]:
    others: dict[str, type[Backend]] = {
        "external": LabelMapBackend,
        "program": ProgramBackend,
        "ensemble": EnsembleBackend,
    }
    return others.get(method.kind(), ArrayBackend)
