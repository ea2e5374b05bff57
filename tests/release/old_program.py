"""A program written for version 0.1.0, which must never need a change.

It runs in a folder that holds `data/`, and leaves a home and what each function gave.
"""

import sys
import warnings
from pathlib import Path

import atlasbench
from atlasbench.runner import MethodsFailedError

warnings.simplefilter("ignore", atlasbench.InputWarning)
methods, scan = sys.argv[1:], "data/image4.nii.gz"

try:
    atlasbench.run("data/spec.yaml", methods=["no-such-method"], home="home")
except atlasbench.InputError as error:
    Path("refusal.txt").write_text(str(error))

try:
    atlasbench.run(
        "data/spec.yaml",
        data="data/manifest.csv",
        methods=[*methods, "half-a-tool"],
        overrides={"atlases.count": 2},
        home="home",
        address=None,
    )
except MethodsFailedError as error:
    board = error.leaderboard["board"][0]

chosen = {"home": "home", "dataset": "heads", "board": board}
atlasbench.leaderboard(**chosen).to_parquet("leaderboard.parquet")
atlasbench.results(predictions="tested", **chosen).to_parquet("results.parquet")
atlasbench.compare(per_label=True, **chosen).to_parquet("compare.parquet")
atlasbench.report("report.html", images=False, **chosen)
for method in set(methods) - {"tool"}:
    exported = atlasbench.export(method, f"{method}.atlasbench", fold=0, home="home")
    atlasbench.predict(exported, [scan], f"segmented/{method}", plugins=["data/old_plugins.py"])
scores = atlasbench.score("data/label4.nii.gz", "data/label3.nii.gz", tolerance_mm=2)
scores.to_parquet("score.parquet")
verdicts = atlasbench.check_method("nearest-mean", {"radius": 1}, plugins=["data/old_plugins.py"])
Path("verdicts.txt").write_text("\n".join(f"{each.check}: {each.status}" for each in verdicts))
