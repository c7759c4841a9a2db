"""HotSpot's EV6 running gcc, from its own files to a browser, through the command line alone."""

import subprocess
import sys
import time

import numpy as np
from playwright.sync_api import expect

from tests.service.conftest import serving  # noqa: F401
from tests.service.dashboard.conftest import PIXELS, browser, page  # noqa: F401


def test_ev6_is_imported_built_streamed_polled_and_drawn(
    reference,
    thermest,
    serving,  # noqa: F811
    page,  # noqa: F811
    tmp_path,
):
    source, chip, model = (
        reference / "hotspot/example1",
        tmp_path / "ev6.toml",
        tmp_path / "ev6.model",
    )
    files = "--config", "example.config", "--materials", "example.materials"
    thermest("import", "hotspot", *files, "--floorplan", "ev6.flp", "-o", chip, cwd=source)
    known = "--sensors", "sensors.csv", "--workload", "gcc.ptrace"
    thermest("build", chip, *known, "-o", model, cwd=source)

    with serving(model) as server:
        page.goto(server.url)
        expect(page.locator("#status")).to_have_text("Waiting for the first reading")
        options = "--url", server.url, "--chip", "ev6", "--power", "gcc.ptrace", "--duration", "4"
        command, polled = [sys.executable, "-m", "thermest", "stream", chip, *options], {}
        with subprocess.Popen(command, cwd=source) as stream:
            while stream.poll() is None:
                if (reply := server.http.get("/v1/chips/ev6/estimate")).is_success:
                    polled[reply.json()["count"]] = reply.json()["temp"]
                time.sleep(0.02)
        assert stream.returncode == 0
        last = server.http.get("/v1/chips/ev6/map").json()
        expect(page.locator("#progress")).to_contain_text("reading 400")
        expect(page.locator("#peak-temp")).to_have_text(f"{last['peak']['temp']:.1f} °C")
        pixels = np.reshape(page.locator(".plan canvas").evaluate(PIXELS), (-1, 4))
        page.screenshot(path=tmp_path / "ev6.png")

    assert (last["time"], last["count"], len(last["sensors"])) == (4.0, 400, 6)
    assert last["peak"]["block"].startswith("IntReg")
    luminance = pixels[:, :3] @ [0.2126, 0.7152, 0.0722]
    assert np.corrcoef(np.flipud(last["dies"][0]["temp"]).ravel(), luminance)[0, 1] > 0.97

    # A linear chip that repeats a trace averages the steady state of the trace's mean power.
    names, kelvin = map(str.split, (source / "converged_3d_steady.tsv").read_text().splitlines())
    later = [[temp[name] for name in names] for count, temp in polled.items() if count > 100]
    assert len(later) >= 5
    error = np.abs(np.median(later, axis=0) - (np.array(kelvin, float) - 273.15))
    assert error.mean() < 0.5  # half the noise of a sensor
    # No sensor sees the register file, so the gain error of its power stays; `std` must own to it.
    std = np.array([last["std"][name] for name in names])
    assert (error < 4 * std).all() and std.max() < 2
