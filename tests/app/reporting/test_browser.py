import os
import time
from contextlib import closing, contextmanager
from io import BytesIO

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from playwright.sync_api import expect
from written_runs import HOSTILE, append, chromium, gap, row, start, write_hostile_run, write_run

import voltswarm
from voltswarm.scenarios.reader import bundled_scenarios

expect.set_options(timeout=40_000)
DOTS = ".drawing .point"
LOADING = "figure:has-text('How close to collapse') [data-drawn]"


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@contextmanager
def visit(browser, url, width=1280, **options):
    """A drawn page. It must log no error, and ask for nothing beyond its own address."""
    errors, requests = [], []
    with closing(
        browser.new_page(viewport={"width": width, "height": 900}, timezone_id="Asia/Tokyo", **options)
    ) as page:
        page.set_default_timeout(60_000)
        page.on(
            "console", lambda message: message.type in ("error", "warning") and errors.append(message.text)
        )
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(url)
        page.wait_for_selector("body[data-ready]")
        yield page
    assert errors == []
    assert [each for each in requests if each != url and not each.startswith(f"{url}data?")] == []


def colours(page):
    return set(
        page.eval_on_selector_all(
            DOTS, "dots => dots.filter((dot) => dot.style.opacity > 0).map((dot) => dot.style.fill)"
        )
    ) - {"none"}


def time_ranges(page):
    script = "charts => charts.map((chart) => chart.layout.xaxis.range.join())"
    return set(page.eval_on_selector_all("[data-drawn=chart]", script))


def zoom_in(page, chart=LOADING, down=0):
    page.locator(chart).scroll_into_view_if_needed()
    box = page.locator(chart).bounding_box()
    page.mouse.move(box["x"] + 300, box["y"] + 200 - down)
    page.mouse.down()
    page.mouse.move(box["x"] + 600, box["y"] + 200, steps=3)
    page.mouse.up()


@pytest.fixture(scope="module")
def collapse(tmp_path_factory):
    rows = [row(0, 0.1), row(1, 0.85), row(2, 0.99), row(3, 1.1), gap(4), row(5)]
    return voltswarm.report(write_run(tmp_path_factory.mktemp("collapse"), rows)).as_uri()


def test_the_slider_moves_through_stress_collapse_and_a_gap(browser, collapse):
    with visit(browser, collapse) as page:
        moment, slider = page.locator(".moment"), page.get_by_role("slider")
        expect(moment).to_contain_text("06:02True loading 99%")
        stressed = colours(page)
        slider.fill("0")
        expect(moment).to_contain_text("06:00True loading 10%. Agents: safe")
        calm = colours(page)
        assert calm < stressed
        for position, words in (("3", "COLLAPSE"), ("4", "A gap")):
            slider.fill(position)
            expect(moment).to_contain_text(words)
            assert not colours(page) & stressed
        page.get_by_role("button", name="Play").click()
        expect(moment).to_contain_text("06:05")
        page.get_by_role("button", name="Peak").click()
        expect(moment).to_contain_text("06:03")
        expect(page.locator(".figures")).to_contain_text("110%truth, at 06:03")


@pytest.mark.parametrize("control", ["peak", "slider"])
def test_choosing_a_moment_stops_the_playback(browser, collapse, control):
    with visit(browser, collapse) as page:
        # With the page's timers held, the playback is certain to be running at the click.
        page.clock.install(time=0)
        page.clock.pause_at(3600)
        page.get_by_role("button", name="Play").dispatch_event("click")
        page.clock.run_for(150)
        expect(page.locator(".moment")).to_contain_text("06:03")
        if control == "peak":
            page.get_by_role("button", name="Peak").dispatch_event("click")
        else:
            page.get_by_role("slider").fill("3")
        page.clock.run_for(2000)
        assert page.locator(".moment b").text_content() == "06:03"
        assert page.locator(".play").text_content() == "Play"


def test_charts_show_the_runs_own_clock_and_zoom_together(browser, collapse):
    with visit(browser, collapse) as page:
        expect(page.locator(f"{LOADING} .xtick text").first).to_contain_text("06:00")
        whole = time_ranges(page)
        zoom_in(page)
        assert len(time_ranges(page)) == 1
        assert time_ranges(page) != whole
        page.locator(LOADING).hover()
        page.locator(LOADING).get_by_label("Reset axes").click()
        assert time_ranges(page) == whole


def test_hostile_names_stay_text_and_fit_a_phone(browser, tmp_path):
    with visit(browser, voltswarm.report(write_hostile_run(tmp_path)).as_uri(), width=380) as page:
        assert page.evaluate("document.documentElement.scrollWidth") <= 380
        assert set(HOSTILE) <= set(page.locator("td").all_text_contents())
        assert {"=1+1", "</script><!--", "<b>bold</b> &am…"} <= set(
            page.locator(".ytick").all_text_contents()
        )
        expect(page.locator(".moment")).to_contain_text(HOSTILE[-1])
        hovered = set()
        for dot in page.locator(DOTS).all()[: len(HOSTILE)]:
            time.sleep(0.06)  # plotly drops hovers that come faster
            dot.hover(force=True)
            hovered.add(page.locator(".drawing .hovertext").text_content().rpartition(":")[0])
        assert hovered == {f"Bus {name}" for name in HOSTILE}
        assert page.evaluate("window.hacked") is None
        assert page.locator("main img, main script").count() == 0


def test_a_feeder_too_large_for_dots_still_names_its_buses(browser, tmp_path):
    write_run(tmp_path, [row(0)], tuple(range(1, 401)))
    with visit(browser, voltswarm.report(tmp_path).as_uri()) as page:
        (substation,) = page.locator(DOTS).all()
        substation.hover(force=True)
        expect(page.locator(".drawing .hovertext")).to_have_text("Bus 1: 1.000 p.u.")


def test_the_live_page_follows_the_run_and_keeps_the_readers_place(browser, tmp_path):
    with voltswarm.watch(tmp_path) as server, visit(browser, server.url) as page:
        banner, moment = page.get_by_role("status"), page.locator(".moment")
        expect(banner).to_contain_text("Waiting")
        with closing(start(tmp_path, HOSTILE)) as writer:
            append(writer, row(0))
            append(writer, row(1))
            expect(moment).to_contain_text("06:01")
            append(writer, row(2, 0.85, weakest_bus=HOSTILE[2]))
            expect(moment).to_contain_text("06:02")
            expect(banner).to_have_class("warning")
            expect(page.locator("#verdict")).to_contain_text(HOSTILE[2])
            page.wait_for_selector("body[data-ready]")
            page.get_by_role("slider").fill("0")
            zoom_in(page)
            zoomed = time_ranges(page)
            append(writer, row(3, 1.1))
            expect(page.locator("#verdict h2")).to_contain_text("collapsed at 06:03")
            page.wait_for_selector("body[data-ready]")
            expect(page.locator(LOADING)).to_contain_text("Collapse")
            expect(moment).to_contain_text("06:00")
            assert time_ranges(page) == zoomed
            writer.note(finished=True)
        expect(banner).to_contain_text("Finished")
        assert page.evaluate("window.hacked") is None


def test_the_chosen_time_outlasts_thinning_and_a_new_run_starts_afresh(browser, tmp_path, monkeypatch):
    monkeypatch.setattr("voltswarm.reporting.feeder.MOST_MOMENTS", 3)
    with voltswarm.watch(tmp_path) as server, visit(browser, server.url) as page:
        with closing(start(tmp_path)) as writer:
            for sample in range(3):
                append(writer, row(sample, 0.5 + sample / 100))
            expect(page.locator(".moment")).to_contain_text("06:02")
            page.wait_for_selector("body[data-ready]")
            page.get_by_role("slider").fill("1")
            zoom_in(page)
            for sample in range(3, 12):
                append(writer, row(sample, 0.5 + sample / 100))
            expect(page.locator("header")).to_contain_text("12 samples")
            page.wait_for_selector("body[data-ready]")
            expect(page.locator(".moment b")).to_have_text("06:01")
        expect(page.get_by_role("status")).to_contain_text("Stopped before its end")
        with closing(start(tmp_path, overwrite=True, start_of_day_s=15 * 3600)) as writer:
            for sample in range(3):
                append(writer, row(sample))
            expect(page.locator(".moment b")).to_have_text("15:02")
            expect(page.locator(f"{LOADING} .xtick text").first).to_contain_text("15:00")


def test_a_silent_run_or_a_lost_server_never_reads_as_safe(browser, tmp_path):
    with closing(start(tmp_path)) as writer, closing(browser.new_page()) as page:
        append(writer, row(0))
        for path in tmp_path.glob("run.sqlite*"):
            os.utime(path, (time.time() - 600,) * 2)
        banner = page.get_by_role("status")
        with voltswarm.watch(tmp_path) as server:
            page.goto(server.url)
            expect(banner).to_contain_text("No new sample for 10 min")
            expect(banner).to_have_class("unknown")
        expect(banner).to_contain_text("Connection lost")


def is_inside(inner, outer):
    return outer["x"] <= inner["x"] and inner["x"] + inner["width"] <= outer["x"] + outer["width"]


def test_a_phone_in_the_dark_shows_meters_zones_and_switched_lines(browser, tmp_path):
    changes = {"sample_period": "30min", "duration": "2h", "meters.buses": [6, 19], "coordinator.checks": []}
    voltswarm.run("back-feed", transport="sim", out=tmp_path, overrides=changes)
    with visit(browser, (tmp_path / "report.html").as_uri(), width=390, color_scheme="dark") as page:
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
        expect(page.locator("#verdict")).to_contain_text("10:00 (opened 2–3), 10:30 (closed 21–8)")
        page.get_by_role("slider").fill("3")
        drawing = page.locator(".drawing")
        for text in ("2–3 open", "21–8 closed", "Zone 19", "Meter"):
            assert is_inside(drawing.get_by_text(text, exact=True).bounding_box(), drawing.bounding_box())
        page.get_by_text("Every bus at this moment").press("Enter")
        # By the tie, bus 8 is fed through the meter at 19, and bus 5 through that at 6.
        expect(page.locator("#s0 tbody tr").nth(7)).to_contain_text("in the zone of meter 19")
        expect(page.locator("#s0 tbody tr").nth(4)).to_contain_text("in the zone of meter 6")
        legend = page.locator("figure:has-text('State over time') .legendtext").all_text_contents()
        assert {"Outage", "Tie closed"} <= set(legend) and "Fault" not in legend
        picture = np.asarray(Image.open(BytesIO(page.locator(LOADING).screenshot())).convert("L"))
        assert np.median(picture) < 50 and picture.max() > 200

        page.get_by_text("Every bus at this moment").press("Enter")
        page.set_viewport_size({"width": 1280, "height": 900})
        page.emulate_media(media="print")
        page.set_viewport_size({"width": 703, "height": 900})  # A4 within the page's margins
        page.wait_for_function("() => document.querySelector('#s1').offsetTop < 965")  # and Letter's height


def test_the_keyboard_reaches_every_value_in_few_steps(browser, collapse):
    with visit(browser, collapse) as page:
        assert (
            page.locator(".modebar-btn").count()
            > 0
            == page.locator(".modebar-btn:not([tabindex='-1'])").count()
        )
        page.get_by_label("Values of How close to collapse").press("Enter")
        rows = page.locator("figure:has-text('How close to collapse') tr")
        expect(rows.nth(0).locator("th")).to_have_text(["Time", "Truth", "Agents"])
        expect(rows.nth(3).locator("td")).to_have_text(["06:02", "99", "99"])
        expect(rows.nth(4).locator("td")).to_have_text(["06:03", "110", ""])


def test_the_map_shows_every_phase_and_keeps_its_zoom(browser, tmp_path):
    scenario = {
        "grid": str(bundled_scenarios()["regulated-day"].with_name("regulated.dss")),
        "start": "12:00",
        "duration": "10min",
        "load": {"scale": 0.6},
        "pv": [{"buses": ["m4"], "phase": 1, "peak_kw": 2000}],
        "coordinator": {"checks": []},
    }
    run = voltswarm.run(scenario, transport="sim", out=tmp_path)
    m4 = run.phase_voltages[0, run.grid.index("m4")]
    first = run.timeline.iloc[0]
    assert (
        m4[0] == pytest.approx(first["limits_true_value"])
        and m4.min() == run.voltages[0, run.grid.index("m4")]
    )
    assert [first[f"limits_true{part}"] for part in ("", "_bus", "_phase")] == ["overvoltage", "m4", "1"]
    table = pd.read_csv(*voltswarm.export(tmp_path, tables="buses")).query("bus == 'm4' and time_s == 0")
    assert table.filter(regex=r"voltage_\d").to_numpy()[0] == pytest.approx(m4)

    def ranges():
        return page.locator(".drawing").evaluate(
            "({ layout }) => [...layout.xaxis.range, ...layout.yaxis.range]"
        )

    with visit(browser, (tmp_path / "report.html").as_uri()) as page:
        expect(page.locator("#verdict")).to_contain_text("at worst at bus m4, phase 1")
        page.get_by_role("slider").fill("0")
        page.get_by_text("Every bus at this moment").press("Enter")
        expect(page.locator("#s0 table")).to_contain_text(
            "m4" + ", ".join(f"{value:.3f} p.u. (phase {phase})" for phase, value in enumerate(m4, 1))
        )
        darkest = "rgb(8, 48, 107)"  # above 1.1 p.u.
        assert darkest in colours(page)
        whole = ranges()
        zoom_in(page, ".drawing", down=80)
        zoomed = ranges()
        assert zoomed[1] - zoomed[0] < 0.7 * (whole[1] - whole[0])
        page.get_by_role("combobox").select_option(label="Phase 2")
        page.get_by_role("slider").fill("1")
        expect(page.locator(".moment b")).to_have_text("12:05")
        assert ranges() == pytest.approx(zoomed, abs=10)
        page.locator(".drawing").hover()
        page.locator(".drawing").get_by_label("Reset axes").click()
        page.wait_for_function("() => document.querySelector('.drawing').layout.xaxis.range[0] < 0")
        assert darkest not in colours(page)

        page.set_viewport_size({"width": 390, "height": 900})
        page.wait_for_function("() => document.querySelector('.drawing').layout.width < 390")
        label = page.locator(".drawing .textpoint", has_text=", phase")
        assert is_inside(label.bounding_box(), page.locator(".drawing").bounding_box())


def test_a_sweep_is_reported_and_exported_by_its_folder(browser, tmp_path):
    vary = {"links.delay": [0.01, "20ms"]}
    options = {"job": "consensus", "seeds": 2, "workers": 1}
    result = voltswarm.sweep({"grid": "case10ba"}, vary=vary, out=tmp_path, **options)
    (tmp_path / "report.html").unlink()
    with visit(browser, voltswarm.report(tmp_path).as_uri()) as page:
        assert page.locator(".js-plotly-plot .point").count() >= 2
        page.locator("summary").first.press("Enter")
        expect(page.locator("details tbody tr")).to_have_count(2)
    (path,) = voltswarm.export(tmp_path, format="parquet")
    assert pd.read_parquet(path)["rounds"].tolist() == result.table["rounds"].tolist()
    with pytest.raises(voltswarm.InputError, match="holds a sweep"):
        voltswarm.watch(tmp_path)
