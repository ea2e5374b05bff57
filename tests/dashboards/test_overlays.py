"""The colours of labels, and the viewer in `overlays.html`."""

import io

import numpy as np
import pandas as pd
from PIL import Image
from selenium.webdriver import ActionChains
from selenium.webdriver.support.wait import WebDriverWait

from atlasbench_dashboards.new_scans import render_new_scans
from atlasbench_dashboards.overlays import draw_overlay, planes_through
from atlasbench_dashboards.palettes import colours_for, palette
from atlasbench_dashboards.scan_views import packed_view
from browser import chromium

# 300 boxes, numbered along z first.
BOXES = np.arange(1, 301).reshape(5, 6, 10).repeat(6, 0).repeat(6, 1).repeat(4, 2)


def test_no_colour_repeats_and_neighbours_differ_most():
    def least_step(colours):
        painted = colours[BOXES[::6, ::6, ::4]]
        return min(np.linalg.norm(np.diff(painted, axis=a), axis=-1).min() for a in range(3))

    colours = colours_for(BOXES, 301)
    assert len(np.unique(colours, axis=0)) == 301
    assert least_step(colours) > 1.5 * least_step(palette(301))


def test_an_overlay_has_left_on_the_left_and_anterior_above():
    classes = np.zeros((30, 30, 30), int)
    classes[:10, 20:, 10:20] = 1
    planes, names = planes_through(classes > 0, (1, 1, 1)), ["background", "$a\n\udcff"]
    png = draw_overlay(0.0 * classes, classes, planes, names, palette(2), "<b>")
    pixels = np.asarray(Image.open(io.BytesIO(png)))
    axial = (pixels[52:336, 604:888] == (0.55 * palette(2)[1]).astype(int)).all(2)
    assert axial[:90, :90].all() and not axial[100:].any() and not axial[:, 100:].any()


def test_the_page_names_what_is_pointed_at_and_finds_a_name(tmp_path):
    names = ["background", *(f"<b>part {n}" for n in range(1, 301))]
    view = packed_view(BOXES.astype("f4"), BOXES, (1, 1, 2), names, palette(301), [""] * 301)
    (tmp_path / "a #1.js").write_text(view)
    checks = pd.DataFrame([{"case": "a", "status": "ok", "why": "", "notes": "", "cut": ""}])
    (tmp_path / "page.html").write_text(render_new_scans(checks, [None], ["a #1.js"], "jlf"))
    with chromium() as browser:
        browser.get((tmp_path / "page.html").as_uri())
        *_, axial = WebDriverWait(browser, 20).until(
            lambda b: b.find_elements("tag name", "canvas")
        )
        named = browser.find_element("tag name", "output")
        browser.find_element("css selector", "[type=search]").send_keys("part 287")
        assert named.text == "<b>part 287"
        # The axial plane now runs through that part's layer. Left and anterior is its top left.
        corner = (5 - axial.size[side] // 2 for side in ("width", "height"))
        ActionChains(browser).move_to_element_with_offset(axial, *corner).perform()
        assert named.text == f"<b>part {BOXES[0, -1, 6 * 4]}"
