"""Merging a power map's tiles for `build`, and the tiles' own columns afterwards."""

import tomllib
from dataclasses import replace

import numpy as np
import pytest

import thermest
from benchmarks.cosines import rises, tiled_chip
from estimator.chip.channels import Channels, Reading
from estimator.chip.description import Rect, Sensor
from estimator.chip.disturbance import Disturbance
from estimator.chip.domains import Domain
from estimator.chip.leakage import Leakage
from estimator.chip.telemetry import Telemetry
from estimator.chip.trace import Trace
from estimator.errors import InputError, Notice
from estimator.formats.chipfile import dump_chip, parse_chip
from estimator.formats.logs.readings import readings_of
from estimator.formats.traces import read_trace
from estimator.reduction.merging import merge_tiles

COUNT, HOT = 16, 5 * 16 + 9
PLAIN = tiled_chip(COUNT, side=0.004, lid=False)
NAMES = PLAIN.block_names
EVEN = np.full(COUNT**2, 0.02)


def hot(tile=HOT, watts=0.2):
    return EVEN + watts * (np.arange(COUNT**2) == tile)


def powered(power, chip=PLAIN, **more):
    tiles = (replace(b, power=float(w), **more) for b, w in zip(chip.blocks, power, strict=True))
    return replace(chip, layers=(replace(chip.layers[0], blocks=tuple(tiles)),))


def columns(power):
    return {"time": [1.0]} | {f"power.{n}": [w] for n, w in zip(NAMES, power, strict=True)}


def sums(chip, power):
    names = ([tile.name for tile in block.tiles] or [block.name] for block in chip.blocks)
    return [sum(power[NAMES.index(name)] for name in each) for each in names]


@pytest.fixture(scope="module")
def merged():
    return merge_tiles(powered(EVEN), None, 4)[0]


def test_all_that_is_stated_by_tile_is_carried_over():
    power = EVEN * np.random.default_rng(0).uniform(0.5, 1.5, len(EVEN))
    chip = replace(
        powered(power, max_power=0.04),
        sensors=(Sensor("s", "t3_3", 1.0), Sensor("m", "t0_0", 1.0, max_of=("t0_0", "t15_15"))),
        rails={"left": NAMES[:70]},
        leakage=Leakage(50.0, -2000.0, dict(zip(NAMES, power / 10, strict=True))),
        domains={"core": Domain(NAMES[200:], "busy", power=dict.fromkeys(NAMES[200:], 0.03))},
        telemetry=Telemetry(dict.fromkeys(NAMES, 1.1)),
        disturbances=(Disturbance(1.0, {"t0_0": (1.0, 2.0), "t0_1": (3.0, 4.0)}, {}),),
    )
    with pytest.warns(Notice, match="hotter than its merged block"):
        few, trace = merge_tiles(chip, Trace(np.arange(1.0, 3), np.array([power, EVEN])), 20)
    few = parse_chip(dump_chip(few))
    assert len(few.blocks) == 20
    np.testing.assert_allclose(trace.power, [sums(few, power), sums(few, EVEN)])
    stated = [(b.power, b.max_power, b.area, few.leakage.power[b.name]) for b in few.blocks]
    shares = power, 2 * EVEN, np.full(len(EVEN), 0.00025**2), power / 10
    np.testing.assert_allclose(np.transpose(stated), [sums(few, each) for each in shares])
    assert few.rail_sums[1] @ trace.power[0] == pytest.approx(power[:70].sum())
    assert sum(few.domains["core"].power.values()) == pytest.approx(0.03 * 56)
    assert [few.site(s) for s in few.sensors] == [chip.site(s) for s in chip.sensors]
    last = next(block for block in few.blocks if block.name.endswith("t15_15"))
    assert few.sensors[1].max_of == (few.block_names[0], last.name)
    np.testing.assert_allclose(few.telemetry.gains(few.block_names), 1.1)
    assert list(few.disturbances[0].power.values()) == [(4.0, 6.0)]
    assert max(len(block.rects) for block in few.blocks) <= 3
    with pytest.raises(InputError, match="--merge must be at least 3"):
        merge_tiles(chip, None, 2)


def test_a_hot_tile_stays_a_block_and_the_peak_stays_with_it():
    few = merge_tiles(powered(hot()), None, 12)[0]
    assert NAMES[HOT] in few.block_names
    peak = thermest.simulate(few, steady=True)["peak"][0] - few.ambient
    assert peak == pytest.approx(rises(PLAIN, hot())[1], rel=0.01)


@pytest.mark.parametrize("tile", [HOT, 0, 7])
def test_a_hot_tile_that_is_merged_away_is_named_and_joins_the_uncertainty(tile):
    with pytest.warns(Notice, match=f"tile '{NAMES[tile]}' may be"):
        one = merge_tiles(powered(hot(tile)), None, 1)[0]
    lost = rises(PLAIN, hot(tile))[1] - rises(PLAIN, np.full(len(EVEN), hot().mean()))[1]
    assert lost < one.uncertainty < 1.6 * lost


def test_a_tile_that_may_draw_much_stays_a_block():
    tiles = list(powered(EVEN).blocks)
    tiles[HOT] = replace(tiles[HOT], max_power=0.5)
    chip = replace(PLAIN, layers=(replace(PLAIN.layers[0], blocks=tuple(tiles)),))
    assert tiles[HOT] in merge_tiles(chip, None, 12)[0].blocks


def test_tiles_with_narrow_gaps_between_them_become_whole_rectangles():
    tiles = [
        replace(b, rects=(Rect(r.x, r.y, 24e-5, 24e-5),)) for b in PLAIN.blocks for r in b.rects
    ]
    chip = replace(PLAIN, layers=(replace(PLAIN.layers[0], blocks=tuple(tiles)),))
    assert [len(block.rects) for block in merge_tiles(chip, None, 4)[0].blocks] == [1] * 4


def by_trace(chip, power):
    return read_trace(columns(power), chip).power[0]


def by_log(chip, power):
    return next(readings_of(columns(power), chip))[1][Channels(chip).power]


def by_reading(chip, power):
    channels = Channels(chip)
    return channels.pack(Reading(1.0, power=dict(zip(NAMES, power, strict=True))))[channels.power]


@pytest.mark.parametrize("read", [by_trace, by_log, by_reading])
def test_the_tiles_own_columns_add_up_and_a_new_hot_tile_is_named(merged, read):
    power = EVEN * np.random.default_rng(0).uniform(0.9, 1.1, len(EVEN))
    np.testing.assert_allclose(read(merged, power), sums(merged, power))
    with pytest.warns(Notice, match=f"tile '{NAMES[HOT]}' may be .* the peak that much too low"):
        np.testing.assert_allclose(read(merged, hot()), sums(merged, hot()))


def test_a_block_that_lacks_a_tile_is_not_read_too_low(merged):
    power = np.where(np.arange(len(EVEN)) == 0, np.nan, EVEN)
    for read in by_log, by_reading:
        np.testing.assert_allclose(read(merged, power), [np.nan, 1.28, 1.28, 1.28])
    with pytest.raises(InputError, match="these tiles have no column: t0_0"):
        read_trace({k: v for k, v in columns(EVEN).items() if k != "power.t0_0"}, merged)


def test_a_stored_model_estimates_from_the_tiles_columns(tmp_path):
    chip = replace(PLAIN, sensors=(Sensor("s", "t3_3", 0.1),))
    thermest.write_model(thermest.build(chip, columns(EVEN), merge=4), tmp_path / "m.model")
    peak = rises(chip, EVEN)[1] + chip.ambient
    log = {name: 50 * column for name, column in columns(EVEN).items()}
    results = thermest.estimate(tmp_path / "m.model", log | {"time": np.arange(1.0, 51)})
    assert results["peak"][-1] == pytest.approx(peak, abs=0.3)


def test_too_many_blocks_are_refused_unread_with_a_way_on(tmp_path, monkeypatch):
    monkeypatch.delattr(tomllib, "loads")
    (tmp_path / "map.toml").write_text("".join(f'{{name="b{i}"}},\n' for i in range(60_000)))
    with pytest.raises(InputError, match=r"60,000 blocks.*--merge 64.*merge=64"):
        thermest.build(tmp_path / "map.toml")
    with pytest.raises(InputError, match="--merge must be a whole number from 1 to 2,048"):
        thermest.build(tmp_path / "map.toml", merge=0)
