import io
import json
import shutil
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest
from selenium.webdriver.common.by import By
from selenium.webdriver.support.select import Select
from selenium.webdriver.support.wait import WebDriverWait

import atlasbench
from atlasbench.imaging.formats import read_labels
from atlasbench.reporting.mlflow_pages import refresh_pages
from atlasbench.tracking import client as tracking
from atlasbench.tracking.client import connect
from atlasbench.tracking.ui import report_links
from browser import chromium
from builders import TINY_NETWORK, write_heads, write_spec

SCRIPT, SPECIAL = "<script>alert(1)</script>", "a_b & c%"
PARTS = ["train"] * 3 + ["validation"] + ["test"] * 7
METHODS = [
    {"name": "majority-vote", "label": SCRIPT},
    {"name": "lwv", "label": SPECIAL},
    {"name": "unet", "params": TINY_NETWORK},
]
LABELS = {2: SCRIPT, 3: SPECIAL, 4: "$\\x^"}
ONTOLOGY = {"tree": {"tissue": [2, 3], "fluid": 4}}


def benchmark(folder, methods=METHODS, **sections):
    write_heads(folder, PARTS)
    dataset = {"path": "manifest.csv", "labels": LABELS, "ontology": ONTOLOGY}
    sections = {"dataset": dataset, "training": {"steps": 2}, "atlases": {"count": 2}} | sections
    return atlasbench.run(write_spec(folder, methods, **sections))


@pytest.mark.draws
def test_the_report_works_in_a_browser_from_mlflow_alone(tmp_path, performed, home, command):
    for name in ("first", SCRIPT):
        board = benchmark(tmp_path / "data", name=name)
    for folder in (tmp_path / "data", home.store):
        shutil.rmtree(folder)
    assert command("report", "-o", tmp_path / "r.html")[0] == 0
    with chromium() as browser:
        browser.get((tmp_path / "r.html").as_uri())

        def shown(selector):
            return browser.find_elements(By.CSS_SELECTOR, f"section:not([hidden]) {selector}")

        def methods():
            cells = shown(".sortable")[0].find_elements(By.CSS_SELECTOR, "td.name")
            return [
                cell.text.removesuffix(" (has not learnt)").removesuffix(" †") for cell in cells
            ]

        def opens(title):
            WebDriverWait(browser, 20, 0.05).until(lambda _: shown("h1")[0].text == title)

        assert methods()[-1] == "unet" and shown("th")[2].text == "Elo"
        buttons = browser.find_elements(By.CSS_SELECTOR, "nav a")
        for button, name in zip(buttons[1:3], (SCRIPT, "first"), strict=True):
            button.click()
            opens(name)
        browser.back()
        opens(SCRIPT)
        browser.forward()
        browser.refresh()
        opens("first")
        assert methods() == list(board["method"])
        heading = next(each for each in shown("th") if each.text == "ASD mm")
        for ascending in (True, False):
            heading.click()
            assert methods() == list(board.sort_values("asd_mm", ascending=ascending)["method"])
        names = [cell.text for cell in shown(".grid td.name")][-3:]
        assert names == [f"{name} ({label})" for label, name in LABELS.items()]
        labels = atlasbench.results(dataset="first", methods=board["method"][0])
        worst = labels.groupby("label")["dice"].mean().idxmin()
        shown(".grid.sortable th")[2].click()
        assert shown(".grid.sortable td.name")[0].text == f"{LABELS[worst]} ({worst})"
        assert f"{LABELS[worst]} ({worst})" in shown(".worst")[0].text
        assert {each.text for each in shown(".colours li")} == {*names}
        Select(shown("select")[0]).select_by_visible_text("unet")
        assert len(shown(".method:not([hidden]) .case img")) == 6
        assert len(shown(".method:not([hidden]) .curve")) == 2
        assert browser.execute_script("return [...document.images].every(i => i.naturalWidth)")
        assert browser.execute_script("return document.scripts.length") == 1
        browser.find_element(By.CSS_SELECTOR, "nav .apart").click()
        opens("Reported by the papers")
        assert "None of these figures was measured here" in shown(".caution")[0].text

        assert browser.get_log("browser") == []
        events = [
            json.loads(entry["message"])["message"] for entry in browser.get_log("performance")
        ]
        asked = {
            e["params"]["request"]["url"]
            for e in events
            if e["method"] == "Network.requestWillBeSent"
        }
        own = ("data:", "chrome:", "chrome-untrusted:")
        files = {url.partition("#")[0] for url in asked if not url.startswith(own)}
        assert files == {(tmp_path / "r.html").as_uri()}
    command("report", "-o", tmp_path / "shared.html", "--no-images")
    assert "image/webp" not in (tmp_path / "shared.html").read_text()


def test_tables_for_a_paper_have_marks_and_keep_names_as_text(tmp_path, performed, command):
    board = benchmark(tmp_path, [*METHODS[1:], {"name": "lwv", "label": SCRIPT}])
    assert board["tied_with_best"].tolist() == [True, True, False]
    latex, markdown = (
        command("leaderboard", "--format", form)[1] for form in ("latex", "markdown")
    )
    dice = f"{board['dice'][0]:.4f} $\\pm$ {board['dice_sd'][0]:.4f}"
    assert rf"1 & a\_b \& c\% & \textbf{{{dice}}} &" in latex
    assert r"1 & \textless{}script\textgreater{}alert(1)" in latex and "<" not in latex
    assert r"| a\_b \& c%" in markdown and r"| \<script\>alert" in markdown
    assert "ignore variation between seeds." in latex and "Set repeats" not in latex
    pairs = pd.read_csv(io.StringIO(command("compare", "--per-label", "--format", "csv")[1]))
    assert pairs.query("label == 2")["p_holm"].tolist() == pytest.approx([1, 6 / 128, 6 / 128])


def test_ontology_levels_merge_the_labels_before_scoring(tmp_path, performed, home):
    (run_id,) = benchmark(tmp_path, ["majority-vote"])["run_id"]
    atlasbench.results(predictions=tmp_path / "maps")
    dice = []
    for case in range(4, 11):
        files = tmp_path / f"label{case}.nii.gz", tmp_path / f"maps/majority-vote/{case:03}.nii.gz"
        for group in ([2, 3], [4]):
            a, b = (np.isin(read_labels(file).array, group) for file in files)
            dice.append(2 * (a & b).sum() / (a.sum() + b.sum()))
    assert connect(home).get_run(run_id).data.metrics["dice/level-1"] == pytest.approx(
        np.mean(dice)
    )


@pytest.mark.draws
def test_the_report_in_mlflow_is_refreshed_and_outlives_its_leader(tmp_path, performed, home):
    benchmark(tmp_path, METHODS[2:], report={"images": False})
    assert not list(home.artifacts.rglob("*.webp"))
    leader = benchmark(tmp_path, ["majority-vote"])["run_id"][0]
    (page,) = home.artifacts.rglob("report.html")
    assert "unet" in page.with_name("board.csv").read_text()
    assert page.with_name("accuracy-against-cost.svg").is_file()
    (link,) = report_links(home, "http://127.0.0.1:5000").values()
    assert link.endswith(f"{page.parts[-4]}/artifacts/report/report.html")
    assert f"Made on {datetime.now(UTC):%Y}" in page.read_text()
    connect(home).delete_run(leader)
    refresh_pages(home)
    assert pd.read_csv(page.with_name("board.csv"))["method"].tolist() == ["unet"]
    assert "majority-vote" not in page.read_text().partition('id="papers"')[0]
    connect(home).delete_run(atlasbench.leaderboard()["run_id"][0])
    refresh_pages(home)
    assert not page.exists()


@pytest.mark.draws
def test_deleted_and_failed_runs_are_not_ranked_on_any_page(tmp_path, performed, home, monkeypatch):
    board = benchmark(tmp_path, [{"name": "majority-vote", "label": name} for name in "abcde"])
    connect(home).delete_run(board["run_id"][0])
    connect(home).set_terminated(board["run_id"][1], "FAILED")
    monkeypatch.setattr(tracking, "_PAGE", 2)
    after = atlasbench.leaderboard()
    assert after["method"].tolist() == list("cdeb")
    assert after["rank"].isna().tolist() == [False] * 3 + [True]
    assert set(atlasbench.compare()["method"]) == {"c", "d"}
    assert (
        "b: failed: MLflow has it as FAILED" in atlasbench.report(tmp_path / "r.html").read_text()
    )
