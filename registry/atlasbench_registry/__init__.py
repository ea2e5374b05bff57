"""The plugin contract. Start with `Method`; networks subclass `atlasbench_registry.network`."""

from atlasbench_registry.method import External, Method, Needs, Params, Probabilistic
from atlasbench_registry.ontology import Ontology
from atlasbench_registry.probabilities import Probabilities, Ranking
from atlasbench_registry.values import Atlases, Case, Example, Floats, Labels, Shape, Task

__all__ = [
    "Atlases",
    "Case",
    "Example",
    "External",
    "Floats",
    "Labels",
    "Method",
    "Needs",
    "Ontology",
    "Params",
    "Probabilistic",
    "Probabilities",
    "Ranking",
    "Shape",
    "Task",
]
