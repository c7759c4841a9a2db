"""Chip files and floorplans with one mistake each, and sound ones that must pass in silence."""

import tomllib
import warnings
from dataclasses import replace
from pathlib import Path

import pytest

from estimator.errors import InputError, Notice
from estimator.formats.chipfile import parse_chip, read_chip
from estimator.formats.hotspot import import_hotspot
from estimator.formats.modelfile import read_model, write_model
from estimator.formats.sensors import read_sensors
from estimator.formats.threedice.floorplan import read_floorplan
from estimator.formats.traces import read_trace
from estimator.network.assembly import discretize

ROOT = Path(__file__).parents[3]
CHIP = """version = 1
ambient = 25.0
[materials.silicon]
conductivity = 120.0
capacity = 1.6e6
[[layers]]
name = "die"
thickness = 0.0004
material = "silicon"
footprint = [0, 0, 0.008, 0.004]
blocks = [
  { name = "a", rect = [0, 0, 0.004, 0.004], power = 2.0 },
  { name = "b", rect = [0.004, 0, 0.004, 0.004], power = 3.0 },
]
[[layers]]
name = "lid"
thickness = 0.001
material = "silicon"
footprint = [0, 0, 0.02, 0.02]
contact = 1e-5
[top]
h = 2000.0
[[sensors]]
name = "s"
block = "b"
noise = 1.0
x = 0.006
y = 0.001
"""


@pytest.fixture
def write(tmp_path):
    def run(text, name="chip.toml"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return run


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("0.008, 0.004]", "8, 4]", ":10: layer 'die' is 8 m wide.* millimetres"),
        ("0.008, 0.004]", "8000, 4000]", ":10: .* micrometres"),
        ("[0, 0, 0.004, 0.004]", "[0, 0, 4, 4]", ":12: block 'a' .* millimetres"),
        ("= 0.0004", "= 400", ":8: .* thick.* micrometres"),
        ("thickness = 0.001", "thickness = 3", ":17: .* thick.* millimetres"),
    ],
)
def test_impossible_lengths_are_refused_with_their_unit(write, right, wrong, message):
    with pytest.raises(InputError, match=message):
        read_chip(write(CHIP.replace(right, wrong)))


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("= 0.0004", "= 0.4", ":8: .* millimetres"),
        ("thickness = 0.001", "thickness = 0.05", ":17: .* millimetres"),
        ("1.6e6", "710", r":5: .* J/\(kg K\)"),
        ("1.6e6", "1.6", r":5: .* J/\(cm³ K\)"),
        ("120.0", "1.2", r":4: .* W/\(cm K\)"),
        ("1e-5", "10", ":20: .* mm² K/W"),
        ("power = 3.0", "power = 3000", "milliwatts"),
        ("h = 2000.0", "h = 0.2", "h not in"),
        ("x = 0.006", "x = 0.002", ":27: sensor 's' .* outside its block 'b', in 'a'"),
    ],
)
def test_a_likely_mistake_gives_one_notice(write, right, wrong, message):
    with pytest.warns(Notice, match=message) as told:
        read_chip(write(CHIP.replace(right, wrong)))
    assert len(told) == 1


def test_sound_chips_open_in_silence(write):
    edge = write(CHIP.replace("x = 0.006", "x = 0.003999"))
    air = CHIP.replace("120.0", "0.026").replace("1.6e6", "1200").replace("silicon", "air")
    examples = [p for p in ROOT.glob("examples/*/*.toml") if "[[layers]]" in p.read_text()]
    with warnings.catch_warnings(action="error"):
        assert all(read_chip(path).blocks for path in [edge, write(air, "air.toml"), *examples])


def test_a_list_of_sensors_is_checked_too(write):
    sensors = write("name,block,noise,x,y\ns,a,1,0.001,0.001\nt,a,1,0.007,0.001\n", "sensors.csv")
    with pytest.warns(Notice, match="csv:3: sensor 't' .* outside its block 'a', in 'b'"):
        read_sensors(sensors, parse_chip(CHIP))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("0.01,2,450\n0.02,2,460\n0.03,2,440", "power.b.* mW"),
        ("10,2,3\n20,2,3\n30,2,3", "milliseconds"),
    ],
)
def test_a_trace_is_checked_against_the_chip(write, rows, message):
    trace = write(f"time,power.a,power.b\n{rows}\n", "trace.csv")
    with pytest.warns(Notice, match=message):
        read_trace(trace, parse_chip("interval = 0.01\n" + CHIP))


@pytest.mark.filterwarnings("ignore:.*sampling_intvl")
def test_an_import_names_the_unit(write):
    with pytest.raises(InputError, match=r"flp:1: .* millimetres"):
        import_hotspot(floorplan=write("a 4 6 0 0", "die.flp"))
    with pytest.warns(Notice, match=r"J/\(kg K\)"):
        import_hotspot(
            write("-p_chip 700\n-init_temp 320", "c.config"), write("a 0.004 0.006 0 0", "die.flp")
        )


def test_a_chip_in_code_or_in_a_stored_model_gives_a_notice_and_works(small_model, tmp_path):
    chip = small_model.chip
    thick = replace(chip, layers=(*chip.layers[:-1], replace(chip.layers[-1], thickness=3.0)))
    write_model(replace(small_model, chip=thick), tmp_path / "old.model")
    with pytest.warns(Notice, match="3 m thick.* build again"):
        assert read_model(tmp_path / "old.model").chip.layers[-1].thickness == 3
    wide = parse_chip(CHIP.replace("0.02, 0.02", "3, 0.02"))
    with pytest.warns(Notice, match="3 m wide"):
        assert discretize(wide, 1, 0.1).order


def test_too_many_blocks_are_refused_before_they_are_parsed(write, monkeypatch):
    monkeypatch.delattr(tomllib, "loads")
    blocks = "".join(f'{{ name = "c{i}", rect = [0, 0, 1e-5, 1e-5] }},\n' for i in range(70_000))
    with pytest.raises(InputError, match="70,002 blocks, and the limit is 65,536"):
        read_chip(write(CHIP.replace("blocks = [\n", "blocks = [\n" + blocks)))
    # The last line of each is broken, and is never reached.
    plan = "".join(f"c{i} 1e-5 1e-5 0 0\n" for i in range(65_537)) + "broken"
    with pytest.raises(InputError, match="more than 65,536 blocks"):
        import_hotspot(floorplan=write(plan, "die.flp"))
    plan = "".join(f"c{i}: position 0, 0; dimension 1, 1;\n" for i in range(65_537)) + "broken"
    with pytest.raises(InputError, match="more than 65,536 blocks"):
        read_floorplan(write(plan, "die.flp"), {})


def test_blocks_in_comments_do_not_count(write):
    assert read_chip(write(CHIP + '# { name = "c" },\n' * 12_000)).block_names == ("a", "b")
