"""MLflow's own pages, in a browser."""

import pytest
from selenium.webdriver.common.by import By
from selenium.webdriver.support.wait import WebDriverWait

import atlasbench
import services
from atlasbench.tracking.client import connect
from browser import chromium
from builders import write_heads, write_spec


@pytest.mark.slow
@pytest.mark.draws
def test_a_ranked_view_keeps_its_columns_and_follows_a_deletion(tmp_path, performed, home):
    write_heads(tmp_path, ["train"] * 3 + ["test"] * 3)
    given = {"name": "precomputed", "params": {"path": "maps/map"}}
    atlasbench.run(write_spec(tmp_path, ["map", "lwv"], name="first", scoring={"tolerance_mm": 2}))
    atlasbench.results(predictions=tmp_path / "maps")
    board = atlasbench.run(write_spec(tmp_path, ["map", "lwv", given], name="second"))
    with atlasbench.ui(port=services.free_port()) as shown, chromium() as browser:
        browser.set_window_size(2000, 1000)

        def shows(*words):
            WebDriverWait(browser, 120).until(
                lambda _: all(w in browser.find_element(By.TAG_NAME, "body").text for w in words)
            )

        browser.get(shown.address)
        browser.get(f"{shown.address}/#/experiments/1")
        shows("Run Name")
        browser.get([*shown.ranked.values()][-1])
        columns = "hd95_mm", "atlasbench.trained_elsewhere"
        shows(*columns)
        browser.refresh()
        shows(*columns)
        browser.find_element(By.LINK_TEXT, "lwv").click()
        shows("Artifacts")
        browser.back()
        shows(*columns, "precomputed")

        browser.get(next(iter(shown.reports.values())))
        frames = WebDriverWait(browser, 120).until(lambda b: b.find_elements(By.TAG_NAME, "iframe"))
        browser.switch_to.frame(frames[0])
        shows("Made on")
        browser.find_element(By.CSS_SELECTOR, "nav .apart").click()
        shows("None of these figures was measured here")
        browser.switch_to.default_content()

        browser.get(shown.overall)
        leader = atlasbench.leaderboard(overall=True)["method"][0]
        shows("elo_low", "dice/first", f"1. {leader}")
        connect(home).delete_run(board.set_index("method")["run_id"]["precomputed"])
        services.until(
            lambda: all(
                "precomputed" not in f.read_text() for f in home.artifacts.rglob("board.csv")
            )
        )
