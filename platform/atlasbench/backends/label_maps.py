"""The back end of label maps that another tool has written already."""

from dataclasses import replace

from atlasbench.backends.backend import Backend, ModelParts, Predictions
from atlasbench.backends.targets import Targets
from atlasbench.errors import WorkError
from atlasbench.stages.import_label_map import ImportLabelMap
from atlasbench.stages.runners import Runner


class LabelMapBackend(Backend):
    def predict(self, model: ModelParts, scans: Targets, runner: Runner) -> Predictions:
        jobs = {
            case: ImportLabelMap(case, file, scan.image.grid)
            for case, scan in scans.items()
            if (file := scan.label_maps.get(model.label))
        }
        found = Predictions.made("predict", jobs, runner)
        if found.failure or not (absent := [case for case in scans if case not in jobs]):
            return found
        cause = f"no label map for {len(absent)} test cases, such as '{absent[0]}'"
        return replace(found, failure=WorkError(cause))

    @property
    def segments(self) -> bool:
        return False

    @property
    def takes_a_seed(self) -> bool:
        return False
