"""The dashboard's view of one chip."""

import json
import re
import struct
import sys
from dataclasses import replace
from functools import partial
from itertools import combinations
from subprocess import PIPE, Popen

import httpx
import numpy as np
import pytest
from playwright.sync_api import expect

from estimator.formats.modelfile import write_model
from tests.service.dashboard.conftest import PIXELS


def position(mark, plan):
    """A mark's centre, in fractions of its die from the lower left."""
    inner, outer = mark.bounding_box(), plan.bounding_box()
    return (
        (inner["x"] + inner["width"] / 2 - outer["x"]) / outer["width"],
        1 - (inner["y"] + inner["height"] / 2 - outer["y"]) / outer["height"],
    )


def test_it_draws_the_live_map_floorplan_sensors_and_peak(page, server, chip, readings):
    page.goto(f"{server.url}/?chip={chip.split('/')[-1]}")
    expect(page.locator("#status")).to_have_text("Waiting for the first reading")
    for batch in (readings[:1], readings[1:]):
        server.http.post(f"{chip}/readings", json=batch)
        served = server.http.get(f"{chip}/map").json()
        expect(page.locator("#progress")).to_contain_text(f"reading {served['count']}")
        expect(page.locator("#peak-temp")).to_have_text(f"{served['peak']['temp']:.1f} °C")
        expect(page.locator("#peak-bound")).to_have_text(f"{served['peak']['bound']:.1f} °C")
        total = float(page.locator("#power").text_content().removesuffix(" W"))
        assert total == pytest.approx(sum(served["power"].values()), abs=0.05)
        expect(page.locator("#chart .bound")).to_have_attribute("d", re.compile(r"^M[\d.]+,[\d.]+"))
        expect(page.locator("#blocks")).to_contain_text(f"{served['power']['core0']:.2f} W")

    ticks = [float(tick) for tick in page.locator("#ticks span").all_text_contents()]
    plans = dict(zip(["logic", "memory"], page.locator(".plan").all(), strict=True))
    for die in served["dies"]:
        temp = np.flipud(die["temp"]).ravel()
        pixels = np.reshape(plans[die["layer"]].locator("canvas").evaluate(PIXELS), (-1, 4))
        luminance = pixels[:, :3] @ [0.2126, 0.7152, 0.0722]
        assert np.corrcoef(temp, luminance)[0, 1] > 0.97  # hotter is lighter, the right way up
        assert ticks[0] <= temp.min() < temp.max() <= ticks[-1]

    logic, peak = plans["logic"], served["peak"]
    sensor, block = (
        logic.locator(".sensor", has_text="s0"),
        logic.locator(".block", has_text="core1"),
    )
    assert position(sensor, logic) == pytest.approx((1.7 / 6, 1.7 / 4), abs=0.005)
    assert position(block, logic) == pytest.approx((1 / 6, 3 / 4), abs=0.005)
    shown = position(page.locator(".plan .peak:visible"), plans[peak["layer"]])
    assert shown == pytest.approx((peak["x"] / 6e-3, peak["y"] / 4e-3), abs=0.005)
    block.hover()
    expect(page.locator(".probe").first).to_have_text(re.compile(r"core1: [\d.]+ °C ± [\d.]+ K"))

    page.set_viewport_size({"width": 1440, "height": 900})
    expect(page.locator("#history")).to_be_in_viewport(ratio=1)
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    expect(page.locator("#status")).to_contain_text("No reading for")


def test_names_stay_text_and_it_outlives_a_restart(page, serving, small_model, tmp_path):
    name, chip = "<img src=x> #1?", small_model.chip
    sensors = (replace(chip.sensors[0], name=name), *chip.sensors[1:])
    path = tmp_path / f"{name}.model"
    write_model(replace(small_model, chip=replace(chip, sensors=sensors)), path)
    with serving(path) as server:
        page.goto(server.url)
        expect(page.locator("#status")).to_have_text("Waiting for the first reading")
        expect(page.locator("#sensors th").first).to_have_text(name)
        expect(page.locator("#chip")).to_have_value(name)
        assert page.locator("img[src=x]").count() == 0
    expect(page.locator("#status")).to_have_text("Cannot reach the service")
    with serving(path, port=server.port):
        expect(page.locator("#status")).to_have_text("Waiting for the first reading")


def show(page, server, chip, readings):
    server.http.post(f"{chip}/readings", json=readings)
    page.goto(f"{server.url}/?chip={chip.split('/')[-1]}")
    expect(page.locator("#progress")).to_contain_text(f"reading {len(readings)}")
    return server.http.get(f"{chip}/map").json()


def charted(page, kind):
    """The values along one of the chart's paths, read off its own axis."""
    ticks = page.locator("#chart .y").all()
    axis = np.polyfit(
        *np.array([[t.get_attribute("y"), t.text_content()] for t in ticks], float).T, 1
    )
    numbers = re.findall(
        r"[\d.]+", page.locator(f"#chart .{kind}").get_attribute("d").replace("h0", "")
    )
    return np.polyval(axis, np.array(numbers[1::2], float))


def test_uncertainty_view(page, server, chip, readings):
    served = show(page, server, chip, readings)
    page.get_by_label("Uncertainty").check()
    expect(page.locator("#unit")).to_have_text("K")
    top = float(page.locator("#ticks span").last.text_content())
    assert 0.5 * top < max(np.max(die["std"]) for die in served["dies"]) <= top
    for die in served["dies"]:
        canvas = page.get_by_label(f"Standard deviation map of {die['layer']}")
        luminance = np.reshape(canvas.evaluate(PIXELS), (-1, 4))[:, :3] @ [0.2126, 0.7152, 0.0722]
        assert np.corrcoef(np.flipud(die["std"]).ravel(), luminance)[0, 1] > 0.97


def test_history_has_the_past_its_band_and_the_raw_sensor(page, server, chip):
    raw = 60 + np.sin(np.arange(30))
    sent = [{"time": 0.2 * (i + 1), "temp": {"s0": value}} for i, value in enumerate(raw)]
    for reading in sent[:-2]:  # a long list would be thinned
        server.http.post(f"{chip}/readings", json=reading)
    show(page, server, chip, sent[:-1])
    page.locator(".block", has_text="core0").click()
    server.http.post(f"{chip}/readings", json=sent[-1])
    expect(page.locator("#progress")).to_contain_text("reading 30")
    expect(page.locator("#raw-name")).to_have_text("Sensor s0")
    past = server.http.get(f"{chip}/history").json()["estimates"]
    temp, std = (np.array([each[key]["core0"] for each in past]) for key in ("temp", "std"))
    assert charted(page, "raw") == pytest.approx(raw, abs=0.05)
    assert charted(page, "line") == pytest.approx(temp, abs=0.05)
    band = np.concatenate([temp + 2 * std, (temp - 2 * std)[::-1]])
    assert charted(page, "band") == pytest.approx(band, abs=0.05)
    page.locator("#subject").select_option("core1")
    expect(page.locator("#raw-name")).to_have_text("Sensor s0, on core0")


def test_alert_limit_health_and_picker(page, server, chip, readings):
    readings[-1]["temp"]["s1"] = 900.0
    peak, alert = show(page, server, chip, readings)["peak"], page.locator("#alert")
    expect(page.locator("#sensors tr", has_text="s1")).to_contain_text("900.0 °Cimpossible")
    for margin, words in (3, "^$"), (1, "may be over"), (-1, "is over"):
        page.locator("#limit").fill(f"{peak['temp'] + margin * peak['std']:.3f}")
        expect(alert).to_have_text(re.compile(words))
    page.reload()
    expect(alert).to_contain_text("is over")
    page.locator("#limit").fill("")
    expect(alert).to_be_empty()
    page.locator("#chip").select_option("other")
    expect(page).to_have_title("other · thermest")
    expect(page.locator("#limit")).to_have_value("85")


def changed(raw, **changes):
    """A binary map, made fresh and with other fields."""
    end = 12 + struct.unpack_from("<I", raw, 8)[0]
    head = json.dumps(json.loads(raw[12:end]) | {"age": 0, "stale": False} | changes).encode()
    head += b" " * (-len(head) % 4)
    return raw[:8] + struct.pack("<I", len(head)) + head + raw[end:]


def test_runaway_and_a_link_that_dies_without_closing(page, server, chip, readings):
    server.http.post(f"{chip}/readings", json=readings[:5])
    raw, links = server.http.get(f"{chip}/map?format=binary").content, []
    frame = partial(changed, raw)
    page.route_web_socket(
        re.compile("/estimates"), lambda link: (links.append(link), link.send(frame()))
    )
    page.goto(f"{server.url}/?chip={chip.split('/')[-1]}")
    expect(page.locator("#progress")).to_contain_text("reading 5")
    expect(page.locator("#runaway")).to_be_hidden()
    links[0].send(frame(stale=True, runaway=True))
    expect(page.locator("#runaway")).to_be_visible()
    assert page.locator("#status").text_content().startswith("No reading")  # the service says so
    links[0].send(frame())
    expect(page.locator("#status")).to_have_text("Live")
    expect(page.locator("#status")).to_contain_text("No reading")  # the page's own clock does
    server.http.post(f"{chip}/readings", json=readings[5])
    expect(page.locator("#status")).to_have_text("Live")
    assert len(links) == 2


def mock_chip(page, server, chip, layout, **changes):
    """Show a chip with parts of its layout and its map replaced."""
    server.http.post(f"{chip}/readings", json={"time": 1, "temp": {"s0": 60}})
    whole = server.http.get(chip).json()
    frame = changed(server.http.get(f"{chip}/map?format=binary").content, **changes)
    page.route(f"**{chip}", lambda route: route.fulfill(json=whole | layout))
    page.route_web_socket(re.compile("/estimates"), lambda link: link.send(frame))
    page.goto(f"{server.url}/?chip={chip.split('/')[-1]}")
    expect(page.locator("#progress")).to_contain_text("reading 1")


def test_clocks_the_controllers_limit_and_a_unix_time(page, server, chip):
    domains = [{"name": name, "clock": f"{name}_mhz", "nominal_clock": 2000} for name in "abc"]
    peak = {"temp": 72, "std": 0.1, "bound": 75, "block": None, "layer": "logic", "x": 0, "y": 0}
    state = {"signal": {"a_mhz": 2000, "b_mhz": 1500}, "limit": 71, "peak": peak}
    mock_chip(page, server, chip, {"domains": domains}, time=1718452800, **state)
    expect(page.locator("#progress")).to_have_text(re.compile(r"Jun.*2024.*\d:\d\d:00"))
    expect(page.locator("#clocks tr")).to_have_text(["a2000 MHz100%", "b1500 MHz75%", "c–"])
    expect(page.locator("#throttled")).to_have_text("1 of 3 throttled")
    expect(page.locator("#held-limit")).to_have_text("71.0 °C")
    expect(page.locator("#alert")).to_have_text("The peak is over the limit of 71 °C")
    page.locator("#limit").fill("74")
    expect(page.locator("#alert")).to_be_empty()
    for kind, level in ("held", 71), ("limit", 74):
        assert charted(page, kind) == pytest.approx([level], abs=0.1)
    expect(page.locator("#demo")).to_have_count(0)


def test_on_a_phone_sensors_are_named_and_cover_no_name(page, server, chip):
    sensors = server.http.get(chip).json()["sensors"]
    sensors[0] |= {"layer": "logic", "x": 0.3e-3, "y": 3.85e-3}  # where core1's name would be
    page.set_viewport_size({"width": 360, "height": 700})
    mock_chip(page, server, chip, {"sensors": sensors})
    expect(page.locator(".plan .sensor b:visible")).to_have_count(3)
    expect(page.locator(".block span:visible")).to_have_count(5)
    shown = page.locator(".plan :is(.sensor, .sensor b, .block span)")
    boxes = shown.evaluate_all("all => all.map(each => each.getBoundingClientRect().toJSON())")
    for a, b in combinations(boxes, 2):
        across = min(a["right"], b["right"]) - max(a["left"], b["left"])
        down = min(a["bottom"], b["bottom"]) - max(a["top"], b["top"])
        assert min(across, down) <= 0


def test_the_demos_panel_compares_with_the_truth_and_breaks_a_sensor(page, small_model_file):
    arguments = ["-m", "thermest.demo.server", small_model_file, "127.0.0.1", "0"]
    with Popen([sys.executable, "-u", *arguments], stdout=PIPE, text=True) as process:
        try:
            url = process.stdout.readline().strip()
            post = partial(httpx.post, trust_env=False)
            post(f"{url}/v1/demo/peaks", json=[[1, 66.5], [2, 99]])
            post(f"{url}/v1/chips/small/readings", json={"time": 1, "temp": {"s0": 60, "s1": 62}})
            page.goto(url)
            figures = page.locator("#demo .figures p")
            expect(figures).to_contain_text(["62.0 °C4.5 K too low", " K", "66.5 °C"])
            assert charted(page, "other") == pytest.approx([66.5], abs=0.2)
            page.get_by_label("Sensor to break").select_option("s1")
            page.get_by_label("Fault").select_option("dead")
            for button, note, faults in (
                ("Break it", "s1 is dead", {"s1": "dead"}),
                ("Mend all", "", {}),
            ):
                page.get_by_role("button", name=button).click()
                expect(page.locator("#demo [role=status]")).to_have_text(note)
                assert post(f"{url}/v1/demo/peaks", json=[]).json() == faults
        finally:
            process.terminate()


def test_it_asks_for_a_token(page, serving, small_model_file, readings):
    reader = "secret???>>>~"  # its base64 has both odd letters, and padding
    tokens = {"THERMEST_TOKEN": "writer", "THERMEST_READ_TOKEN": reader}
    with serving(small_model_file, env=tokens) as server:
        headers = {"authorization": "Bearer writer"}
        server.http.post("/v1/chips/small/readings", json=readings[:3], headers=headers)
        page.goto(server.url)
        for token, note in ("wrong", "read-only token"), (reader, "refused"):
            expect(page.locator("#login-note")).to_contain_text(note)
            page.get_by_label("Token").fill(token)
            page.keyboard.press("Enter")
        expect(page.locator("#progress")).to_contain_text("reading 3")
        page.reload()
        expect(page.locator("#progress")).to_contain_text("reading 3")
        assert page.evaluate("[sessionStorage.length, localStorage.length]") == [1, 0]


def test_a_large_chips_table_has_its_hottest_blocks(page, server, chip, readings):
    server.http.post(f"{chip}/readings", json=readings[0])
    layout, raw = server.http.get(chip).json(), server.http.get(f"{chip}/map?format=binary").content
    temp = {f"b{i}": 40 + (7 * i) % 300 / 10 for i in range(300)}
    layout["blocks"] = [layout["blocks"][0] | {"name": name} for name in temp]
    frame = changed(raw, temp=temp, std=dict.fromkeys(temp, 1), power=dict.fromkeys(temp, 1))
    page.route(f"**{chip}", lambda route: route.fulfill(json=layout))
    page.route("**/history?limit=200", lambda route: route.fulfill(json={"estimates": []}))
    page.route_web_socket(re.compile("/estimates"), lambda link: link.send(frame))
    page.goto(f"{server.url}/?chip={chip.split('/')[-1]}")
    hottest = sorted(temp, key=temp.get, reverse=True)[:50]
    expect(page.locator("#blocks th")).to_have_text(hottest)
    page.locator("#blocks tr").nth(3).click()
    expect(page.locator("#subject")).to_have_value(hottest[3])
