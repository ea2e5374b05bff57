"""A program written for version 0.1.0, which must never need a change.

It runs in a folder that holds `data/`, and leaves a home, and its results in `program/`.
"""

import warnings
from pathlib import Path

import atlasbench

warnings.simplefilter("ignore", atlasbench.InputWarning)
models = ["majority-vote", "unet", "nearest-mean", "first-atlas", "one-layer"]
(out := Path("program")).mkdir()

try:
    atlasbench.run("data/spec.yaml", methods=["no-such-method"], home="home")
except atlasbench.InputError as error:
    (out / "refusal.txt").write_text(str(error))

try:
    atlasbench.run(
        "data/spec.yaml",
        data="data/manifest.csv",
        methods=[*models, "tool", "half-a-tool"],
        overrides={"atlases.count": 2},
        home="home",
        address=None,
    )
except Exception as error:  # Its class had no public name yet.
    board = error.leaderboard["board"][0]

chosen = {"home": "home", "dataset": "heads", "board": board}
atlasbench.leaderboard(**chosen).to_parquet(out / "leaderboard.parquet")
atlasbench.results(predictions=out / "tested", **chosen).to_parquet(out / "results.parquet")
atlasbench.compare(per_label=True, **chosen).to_parquet(out / "compare.parquet")
atlasbench.report(out / "report.html", images=False, **chosen)
exported = atlasbench.export("nearest-mean", out / "mean.atlasbench", fold=0, home="home")
atlasbench.predict(exported, ["data/image4.nii.gz"], out / "mean", plugins=["data/old_plugins.py"])
scores = atlasbench.score("data/label4.nii.gz", "data/label3.nii.gz", tolerance_mm=2)
scores.to_parquet(out / "score.parquet")
verdicts = atlasbench.check_method("nearest-mean", {"radius": 1}, plugins=["data/old_plugins.py"])
(out / "verdicts.txt").write_text("\n".join(f"{each.check}: {each.status}" for each in verdicts))
