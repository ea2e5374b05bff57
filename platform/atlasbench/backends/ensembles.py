"""The back end of an ensemble, which leaves the segmenting to its members."""

from atlasbench.backends.backend import Backend, ModelParts, Predictions
from atlasbench.backends.targets import Targets
from atlasbench.stages.averages import Average
from atlasbench.stages.runners import Runner


class EnsembleBackend(Backend):
    """It has a preparation of its own only to examine new scans."""

    prepares = True

    def predict(self, model: ModelParts, scans: Targets, runner: Runner) -> Predictions:
        pairs = zip(self.members, model.members, strict=True)
        found = [backend.predict(member, scans, runner) for backend, member in pairs]
        weights, ids = tuple(member.weight for member in model.members), model.setup.ids
        jobs = {
            case: Average(case, keys, weights, ids, scan.image.grid)
            for case, scan in scans.items()
            if all(case in own.jobs for own in found)
            for keys in [tuple(own.jobs[case].key for own in found)]
        }
        found.append(made := Predictions.made("average", jobs, runner))
        return Predictions(made.jobs, next((own.failure for own in found if own.failure), None))

    @property
    def gives_probabilities(self) -> bool:
        return True

    @property
    def segments(self) -> bool:
        return all(member.segments for member in self.members)

    @property
    def takes_a_seed(self) -> bool:
        return any(member.takes_a_seed for member in self.members)

    @property
    def knows_every_label(self) -> bool:
        return any(member.knows_every_label for member in self.members)

    @property
    def trained_elsewhere(self) -> bool:
        return any(member.trained_elsewhere for member in self.members)

    @property
    def runs_a_program(self) -> bool:
        return any(member.runs_a_program for member in self.members)
