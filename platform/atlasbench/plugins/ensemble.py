"""The ensemble, as an entry of the board."""

from typing import Literal, Self

from pydantic import ConfigDict, Field, PositiveFloat, model_validator

from atlasbench.spec.keys import ENSEMBLE, Names
from atlasbench_registry import Case, Labels, Method, Params


class EnsembleParams(Params):
    model_config = ConfigDict(coerce_numbers_to_str=True)

    members: Names | None = Field(None, min_length=1)
    """Labels of the spec's other entries. Unset: they are chosen on validation cases."""
    weights: list[PositiveFloat] | None = None
    """One for each member. Unset: equal, or chosen with the members."""

    @model_validator(mode="after")
    def _one_weight_each(self) -> Self:
        members = self.members or []
        if len({*members}) < len(members):
            raise ValueError("a member is listed twice: list it once, and give weights")
        if self.weights is not None and (not members or len(self.weights) != len(members)):
            raise ValueError("give one weight for each of the members")
        return self


class Ensemble(Method):
    """Averages the probabilities of a spec's other methods, or their votes, and trains nothing."""

    name = ENSEMBLE
    source = "Members are chosen as by Caruana et al. 2004"
    params: EnsembleParams

    def predict(self, case: Case) -> Labels:
        raise NotImplementedError("an ensemble's members segment, each with its own atlases")

    @classmethod
    def kind(cls) -> Literal["ensemble"]:
        return "ensemble"
