"""The dashboard's list of all chips."""

import re

import numpy as np
from playwright.sync_api import expect


def listed(name, temp, **changes):
    """An entry of the list of chips."""
    peak = {"temp": temp, "std": 0.5, "block": "core0", "layer": "logic", "x": 0, "y": 0}
    entry = {"name": name, "model": "small", "time": 1, "epoch": 0, "count": 1, "age": 0.1}
    return entry | {"stale": False, "peak": peak, "faults": {}, "runaway": False} | changes


def counts(page):
    """Chips, runaway, over the limit, stale, with failed sensors, and without a reading."""
    return page.locator("#kinds b")


def test_a_thousand_chips_are_ranked_cut_and_searched_and_none_in_trouble_hides(page, server):
    temps, odd = np.random.default_rng(0).uniform(40, 80, 989), "<img src=x> &#1"
    hottest = [f"c{i}" for i in np.argsort(-temps)]
    chips = [
        *(listed(f"c{i}", temp) for i, temp in enumerate(temps)),
        *(listed(f"cold{i}", 20 + i, stale=True, age=600) for i in range(7)),
        listed("new", 0, **dict.fromkeys(["time", "age", "stale", "peak", "faults", "runaway"])),
        listed("over", 90),
        listed("running", 30, runaway=True),
        listed(odd, 25, model=odd, faults={odd: "stuck"}),
    ]
    page.route("**/v1/chips", lambda route: route.fulfill(json={"chips": chips}))
    page.goto(server.url)
    stale, others = page.locator("#stale-chips tbody a"), page.locator("#other-chips tbody a")
    expect(counts(page)).to_have_text(["1000", "1", "1", "7", "1", "1"])
    expect(others).to_have_text(["running", "over", *hottest[:93]])
    expect(stale).to_have_text([f"cold{i}" for i in (6, 5, 4, 3, 2)])
    expect(page.locator("#stale-chips")).to_contain_text("5 of 7 shown")
    expect(page.locator("#stale-chips tbody .age").first).to_have_text("Stale, 10 min old")
    expect(page).to_have_title("⚠ Fleet · thermest")
    page.set_viewport_size({"width": 360, "height": 700})
    expect(stale.first).to_be_in_viewport()
    assert page.evaluate("document.documentElement.scrollWidth") <= 360

    others.nth(9).focus()
    chips[int(hottest[7][1:])]["peak"]["temp"] = 99
    expect(others.nth(1)).to_have_text(hottest[7])
    expect(others.nth(1)).to_be_focused()

    page.get_by_label("Search").fill("C98")
    expect(others).to_have_text([name for name in hottest if name.startswith("c98")])
    expect(counts(page).nth(3)).to_have_text("7")
    page.get_by_label("Search").fill("")
    page.locator("#kinds .stale").click()
    expect(stale).to_have_count(7)
    page.locator("#kinds .faulty").click()
    expect(page.locator("#other-chips tbody .trouble")).to_have_text([f"{odd} stuck"])
    assert page.locator("img[src=x]").count() == 0
    others.click()
    expect(page.locator("#chip")).to_have_value(odd)


def test_no_chip_looks_live_while_the_list_does_not_come(page, server):
    chips, asked = [listed("a", 50), listed("b", 60)], []
    page.clock.install()
    page.route("**/v1/chips", lambda route: asked.append(route))
    page.route("**/v1/chips", lambda route: route.fulfill(json={"chips": chips}), times=1)
    page.goto(server.url)
    ages = page.locator("#fleet tbody .age")
    expect(ages).to_have_text(["Live", "Live"])
    page.clock.fast_forward(6000)
    expect(page.locator("#status")).to_contain_text("No answer for")
    expect(ages).to_have_text([re.compile(r"Stale, \d+ s old")] * 2)
    asked[0].fulfill(json={"chips": chips})
    expect(ages).to_have_text(["Live", "Live"])


def test_a_real_fleet_with_a_token_until_the_service_goes(page, serving, small_model_file):
    with serving(small_model_file, env={"THERMEST_TOKEN": "secret"}) as server:
        server.http.headers["authorization"] = "Bearer secret"
        server.http.put("/v1/chips/b", json={"model": "small"})
        server.http.post("/v1/chips/b/readings", json={"time": 1, "temp": {"s0": 66, "s1": 900}})
        peak = server.http.get("/v1/chips/b/estimate").json()["peak"]
        page.goto(server.url)
        page.get_by_label("Token").fill("secret")
        page.keyboard.press("Enter")
        row = page.locator("#stale-chips tbody tr")
        expect(row).to_contain_text(f"{peak['temp']:.1f} °C± {peak['std']:.2f} K")
        expect(row).to_contain_text("s1 impossible")
        expect(page.locator("#other-chips tbody .age")).to_have_text("No reading yet")
        server.http.post("/v1/chips/b/budget", json={"limit": 50})
        expect(row).to_contain_text("Over the limit")
        row.locator(".temp").click()
        expect(page.locator("#failed")).to_have_text("1 of 3 failed")
        page.locator("#limit").fill("20")
        page.get_by_role("link", name="Fleet").click()
        expect(counts(page)).to_have_text(["2", "0", "1", "1", "1", "1"])
    expect(page.locator("#status")).to_have_text("Cannot reach the service")
