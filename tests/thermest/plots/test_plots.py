"""`--plot` and progress, as a user meets them."""

import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from estimator.errors import InputError
from estimator.estimates.replay import estimate_log
from estimator.formats.modelfile import read_model
from thermest.plots.envelope import BINS, Envelope
from thermest.plots.estimation import EstimationPlot
from thermest.plots.reduction import plot_build
from thermest.plots.target import check_plot

NAME = "_a$^^$<b>"  # a broken formula, markup, and what legends skip


def texts(path):
    return ["".join(node.itertext()) for node in ElementTree.parse(path).iterfind(".//{*}text")]


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True, ndmin=1)


@pytest.fixture(scope="module")
def folder(thermest, tmp_path_factory):
    folder = tmp_path_factory.mktemp("plots")
    chip = (Path(__file__).parents[2] / "small.toml").read_text()
    (folder / "chip.toml").write_text(
        chip.replace('"core0"', "core0").replace("core0", f'"{NAME}"')
    )
    rows = (f"{0.01 * i:.2f},{9 if 20 < i < 30 else 2}\n" for i in range(1, 60))
    (folder / "power.csv").write_text(f"time,power.{NAME}\n" + "".join(rows))
    line = "build chip.toml --resolution 0.5 --degree 1 -o m --plot build.svg"
    thermest(*line.split(), cwd=folder)
    return folder


def test_build_draws_the_errors_that_it_reports(folder):
    report, drawn = read_model(folder / "m").report, texts(folder / "build.svg")
    assert any(f"to order {report['order']}," in text for text in drawn)
    assert {"Lyapunov", "Riccati", f"{report['errors']['network']['map']:.2g}"} <= set(drawn)


def test_build_draws_a_liquid_cooled_model_s_errors_at_other_flows(liquid_model, tmp_path):
    plot_build(liquid_model.report, tmp_path / "build.svg")
    slow = f"{liquid_model.report['errors']['slow flow']['map']:.2g}"
    assert {"At 0.5 times the flow", slow} <= set(texts(tmp_path / "build.svg"))


@pytest.mark.parametrize("options", ["m --power power.csv", "chip.toml --degree 1 --steady"])
def test_simulate_draws_the_peak_that_it_writes(thermest, folder, options):
    thermest("simulate", *options.split(), "-o", "t.csv", "--plot", "t.svg", cwd=folder)
    drawn = texts(folder / "t.svg")
    assert drawn.count(NAME) == 2  # on the map and in the chart
    assert any(f"{table(folder / 't.csv')['peak'].max():.1f} °C" in text for text in drawn)


def test_estimate_draws_faults_and_the_peak_that_it_writes(thermest, folder):
    rows = (f"{0.01 * i:.2f},{900 if i > 30 else 60 + np.sin(i)}\n" for i in range(40))
    (folder / "log.csv").write_text("time,temp.s0\n" + "".join(rows))
    thermest("estimate", "m", "log.csv", "-o", "e.csv", "--plot", "e.svg", cwd=folder)
    drawn = texts(folder / "e.svg")
    assert {f"{NAME}, mean", "Sensor s0", "Fault of s0"} <= set(drawn)
    assert any(f"{table(folder / 'e.csv')['peak'].max():.1f} °C" in text for text in drawn)


@pytest.mark.parametrize(("name", "magic"), [("a.PNG", b"\x89PNG"), ("a.pdf", b"%PDF")])
def test_a_single_row_without_sensors(small_model, tmp_path, name, magic):
    (tmp_path / "log.csv").write_text("time,rail.total\n1,12\n")
    plot = EstimationPlot(tmp_path / name)
    estimate_log(small_model, tmp_path / "log.csv", tmp_path / "e.csv", watch=plot.add)
    plot.save()
    assert (tmp_path / name).read_bytes().startswith(magic)


@pytest.mark.parametrize("options", [{}, {"smooth": True}, {"fast": True}])
def test_each_estimate_is_paired_with_its_own_reading(small_model, tmp_path, options):
    sent = [(i / 100, 60 + i % 7 / 10) for i in range(230)]
    (tmp_path / "log.csv").write_text("time,temp.s0\n" + "".join(f"{t},{v}\n" for t, v in sent))
    seen = []

    def watch(now, values):
        seen.append((now.time, values[0]))

    estimate_log(small_model, tmp_path / "log.csv", tmp_path / "e.csv", watch=watch, **options)
    assert seen == sent


@pytest.mark.parametrize("rows", [1, BINS, BINS + 1, 9 * BINS + 5])
def test_an_envelope_is_bounded_and_keeps_every_extreme(rows):
    values, envelope = np.random.default_rng(0).normal(size=rows), Envelope(2)
    for time, value in enumerate(values):
        envelope.add(time, [value, np.nan])
    times, low, high = envelope.bins()
    assert min(rows, BINS // 2) <= len(times) <= BINS
    bins = np.split(values, np.arange(0, rows, round(2 * times[0] + 1))[1:])
    assert low[:, 0].tolist() == [each.min() for each in bins]
    assert high[:, 0].tolist() == [each.max() for each in bins]


@pytest.mark.parametrize("command", ["simulate x", "build x", "estimate x y"])
def test_a_bad_format_is_refused_before_any_input_is_read(thermest, tmp_path, command):
    done = thermest(*command.split(), "-o", "out", "--plot", "a.gif", fails=True, cwd=tmp_path)
    assert "must end in .png" in done.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("name", "cause"), [("no/a.png", "not exist"), ("d.png", "a folder"), ("o.png", "the output")]
)
def test_bad_places_are_refused(tmp_path, name, cause):
    (tmp_path / "d.png").mkdir()
    with pytest.raises(InputError, match=cause):
        check_plot(tmp_path / name, None, tmp_path / "o.png")


def test_a_terminal_shows_progress_and_matplotlib_stays_unloaded(folder):
    script = "from thermest.app import *; app(standalone_mode=False); print(*sys.modules)"
    command = [sys.executable, "-c", script, "estimate", "m", "power.csv", "-o", "p.csv"]
    (ours, theirs), shown = os.openpty(), b""
    options = {"cwd": folder, "env": os.environ | {"TERM": "xterm"}, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, stderr=theirs, **options) as process:
        os.close(theirs)
        modules = process.stdout.read().split()
        with os.fdopen(ours, "rb", 0) as terminal, suppress(OSError):  # how a terminal ends
            while chunk := terminal.read(4096):
                shown += chunk
    assert b"Estimating" in shown and b"100%" in shown
    assert b"numpy" in modules and b"matplotlib" not in modules
