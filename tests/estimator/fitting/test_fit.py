"""From logs to a model in one step. The manual's test runs the command on a tool's log."""

from dataclasses import replace

import numpy as np
import pytest

import thermest
from estimator.errors import InputError, Notice
from estimator.estimates.filter import make_filter
from estimator.fitting import fit as fitting
from estimator.fitting.fit import fit
from estimator.fitting.summary import summarise
from estimator.formats.chipfile import read_chip
from estimator.formats.modelfile import read_model
from thermest.commands.fit import fit as command

pytestmark = pytest.mark.filterwarnings("ignore::estimator.errors.Notice")


@pytest.fixture(autouse=True)
def coarse(monkeypatch):
    """A coarse mesh builds in a fraction of the time."""
    build = fitting.build
    monkeypatch.setattr(fitting, "build", lambda *a, **k: build(*a, degree=2, resolution=0.5, **k))


def gpu_log(seed, rows=200):
    """A GPU as two resistances, of which the sink's has a time constant of 20 s."""
    random = np.random.default_rng(seed)
    watts, sink = np.repeat(random.uniform(40, 250, rows // 20 + 1), 20)[:rows], [15.0]
    for power in watts:
        sink.append(0.12 * power + (sink[-1] - 0.12 * power) * np.exp(-2 / 20))
    temp = np.round(27 + np.array(sink[1:]) + 0.07 * watts)
    return {"time": 2.0 * np.arange(rows), "temp.gpu": temp, "rail.total": watts}


def write(path, table):
    np.savetxt(
        path, np.transpose([*table.values()]), "%g", ",", header=",".join(table), comments=""
    )
    return path


def test_one_sensor_and_a_meter_give_a_model_that_predicts_another_run():
    result, other = fit(gpu_log(0)), gpu_log(1)
    tracker, expected = make_filter(result.model), []
    for time, watts in zip(other["time"], other["rail.total"], strict=True):
        tracker.advance(time, np.array([np.nan, np.nan, np.nan, watts]))
        expected.append(tracker.estimate().sensors[0])
    # The sensor swings over 30 K. The first rows go by while the filter finds the sink's state.
    assert np.sqrt(np.mean((expected - other["temp.gpu"])[40:] ** 2)) < 1.5
    assert "The geometry is GUESSED" in summarise(result)
    assert "Do not trust" in summarise(
        replace(result, validation=replace(result.validation, faulty={"gpu": 0.5}))
    )
    assert "Do not rely" not in summarise(result)
    high = replace(result.validation, peak=result.validation.hottest + 20)
    said = summarise(replace(result, validation=high))
    assert "Do not rely on this model's peak" in said and "20 K over" in said


def test_a_log_with_a_dead_meter_and_a_sensor_that_stops_gives_a_model_that_says_so():
    log = gpu_log(0)
    log["rail.total"][:], log["temp.gpu"][80:] = 0, np.nan
    result = fit(log)
    assert (result.calibration.rows, result.unused) == (80, ("rail.total",))
    assert "little more than its one sensor" in summarise(result)
    peaks = [thermest.estimate(result, log, mapping=x)["peak"] for x in ({}, {"rail.total": ""})]
    np.testing.assert_array_equal(*peaks)


def test_a_short_log_gives_an_uncalibrated_model_that_follows_its_sensor():
    log = gpu_log(0, 12)
    with pytest.warns(Notice, match="at 50 times, and the log has 12"):
        result = fit(log)
    assert result.calibration is result.validation is None
    assert "NOT CALIBRATED" in summarise(result)
    tracker = make_filter(result.model)
    for time, temp, watts in zip(*log.values(), strict=True):
        tracker.advance(time, np.array([temp, np.nan, np.nan, watts]))
    assert tracker.estimate().sensors[0] == pytest.approx(log["temp.gpu"][-1], abs=1.5)


def test_a_chip_whose_sensors_the_log_lacks_is_refused(small_model):
    with pytest.raises(InputError, match="none of the chip's sensors"):
        fit(gpu_log(0), chip=small_model.chip)


def test_the_command_replaces_its_own_chip_file_and_no_other(tmp_path):
    log, model = write(tmp_path / "log.csv", gpu_log(0, 5)), tmp_path / "gpu.model"
    own = tmp_path / "gpu.toml"

    def chips_after(**options):
        command([log], model, **options)
        return sorted(path.name for path in tmp_path.glob("*.toml"))

    assert chips_after() == chips_after() == ["gpu.toml"]
    assert read_chip(own).block_names == read_model(model).chip.block_names
    own.write_text(edited := "# Mine\n" + own.read_text("utf-8"), "utf-8")
    assert chips_after() == ["gpu.2.toml", "gpu.toml"]
    assert "gpu.3.toml" in chips_after(chip_file=tmp_path / "gpu.2.toml")
    assert own.read_text("utf-8") == edited


def test_a_second_gpu_is_kept_apart_from_the_first_ones_rail(tmp_path, capsys):
    first, second = gpu_log(0, 5), gpu_log(1, 5)
    table = first | {"temp.gpu1.gpu": second["temp.gpu"], "rail.gpu1.total": second["rail.total"]}
    log, model = write(tmp_path / "log.csv", table), tmp_path / "gpu.model"
    command([log], model)
    assert "give --device: gpu1" in capsys.readouterr().out
    command([log], model, device="gpu1")
    printed = capsys.readouterr().out
    assert "Power from: rail.gpu1.total\n" in printed
    assert read_model(model).chip.sensor_names == ("gpu1.gpu",)
    assert read_chip(tmp_path / "gpu.toml").telemetry.ignore == ("total",)
    peaks = [thermest.estimate(model, log, mapping=x)["peak"] for x in ({}, {"rail.total": ""})]
    np.testing.assert_array_equal(*peaks)


def test_notices_name_the_file_and_its_line_once(tmp_path):
    table = gpu_log(0, 12)
    table["rail.total"][3] = -500
    log = write(tmp_path / "log.csv", table)
    with pytest.warns(Notice) as told:
        thermest.fit(log)
    about_the_log = [str(x.message) for x in told if "the mesh" not in str(x.message)]
    assert [text.split(": ")[0] for text in about_the_log] == [f"{log}:5", str(log)]
