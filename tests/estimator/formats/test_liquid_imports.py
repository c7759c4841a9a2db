"""Liquid cooling from 3D-ICE's and HotSpot's files."""

import math
from dataclasses import astuple, replace

import numpy as np
import pytest
from scipy.sparse import diags_array

from estimator.chip.coolant import Coolant
from estimator.chip.description import Block
from estimator.chip.trace import Trace
from estimator.errors import InputError, Notice
from estimator.formats.channels import duct_resistance
from estimator.formats.chipfile import dump_chip, parse_chip
from estimator.formats.hotspot import import_hotspot
from estimator.formats.threedice import import_3dice
from estimator.network.assembly import discretize
from estimator.network.factor import factorize
from estimator.simulation.simulate import stepper

pytestmark = pytest.mark.filterwarnings("ignore::estimator.errors.Notice")

LIQUID = "coolant volumetric heat capacity 4e-12 ; coolant incoming temperature 293.15 ;"
ENDS = "first wall length 100 ; last wall length 140 ;"
FOUR = f"""microchannel 4rm : height 200 ; channel length 60 ; wall length 40 ;
{ENDS} wall material SI ; coolant flow rate 30 ;
coolant heat transfer coefficient side 1e-8, top 2e-8, bottom 3e-8 ; {LIQUID}"""
TWO = f"""microchannel 2rm : height 200 ; channel length 60 ; wall length 40 ;
wall material SI ; coolant flow rate 30 ;
coolant heat transfer coefficient top 2e-8, bottom 3e-8 ; {LIQUID}"""
PINS = f"""pinfin : height 200 ; pin diameter 40 ; pin pitch 100 ; pin distribution inline ;
pin material SI ; darcy velocity 6.5e5 ; {LIQUID}"""
STACK = """material SI : thermal conductivity 1.3e-4 ; volumetric heat capacity 1.6e-12 ;
CAVITY
dimensions : chip length 4000, width 6000 ; cell length 100, width 100 ;
layer LID : height 50 ; material SI ;
die IC : source 20 SI ;
stack : layer TOP LID ; channel HIGH ; die CORE IC floorplan "die.flp" ; layer BASE LID ;
solver : steady ; initial temperature 293.15 ;
output : Tcoolant (HIGH, "outlet.txt", maximum, final) ;"""


@pytest.fixture
def threedice(file):
    def load(cavity, *changes):
        text = STACK.replace("CAVITY", cavity)
        for old, new in zip(changes[::2], changes[1::2], strict=True):
            assert old in text
            text = text.replace(old, new)
        file("core : position 0, 0 ; dimension 4000, 6000 ; power values 24 ;", "die.flp")
        return import_3dice(file(text, "stack.stk"))

    return load


def assert_alike(found, expected, tolerance):
    assert (found.direction, found.pins) == (expected.direction, expected.pins)
    assert found.temperature == expected.temperature
    np.testing.assert_allclose(astuple(found)[:6], astuple(expected)[:6], rtol=tolerance)


def pins(exponent):
    h = 1 / (2.527e-5 / 2**exponent + 1.533e-6)
    return Coolant(0.65 * 200e-6 * 4e-3, 4e6, 1 - 0.04 * math.pi, h, h, pins=True)


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        # 100 + 38 × 60 + 37 × 40 + 140 = 4000 µm, so 76 side walls of 200 µm.
        ((FOUR,), Coolant(5e-7, 4e6, 0.57, 0.57 * 2e4, 0.57 * 3e4, 3.8 * 1e4)),
        (
            (
                FOUR,
                "side 1e-8, top 2e-8, bottom 3e-8",
                "1e-8",
                ENDS,
                "",
                "length 4000",
                "length 4040",
            ),
            Coolant(5e-7, 4e6, 2400 / 4040, *[1e4 * 2400 / 4040] * 2, 1e4 * 80 * 200 / 4040),
        ),
        ((TWO,), Coolant(5e-7, 4e6, 0.6, 2e4, 3e4)),
        ((TWO, "top 2e-8, bottom 3e-8", "5e-8"), Coolant(5e-7, 4e6, 0.6, 5e4, 5e4)),
        ((PINS,), pins(0.64)),
        ((PINS, "inline", "staggered"), pins(1.52)),
    ],
)
def test_each_of_3dices_cavities_becomes_a_coolant(threedice, files, expected):
    chip = threedice(*files)
    channel = chip.layers[2]
    assert (channel.name, channel.thickness, channel.material.name) == ("HIGH", 200e-6, "SI")
    assert_alike(channel.coolant, expected, 1e-10)
    assert (chip.ambient, chip.initial, chip.top, chip.bottom) == (20, None, None, None)
    assert parse_chip(dump_chip(chip)).layers == chip.layers


def test_every_channel_gets_the_whole_flow_and_a_sink_sets_ambient(threedice):
    sink = "bottom heat sink : heat transfer coefficient 1e-9 ; temperature 313.15 ;"
    chip = threedice(sink + TWO, "layer BASE", "channel LOW ; layer BASE")
    cooled = [(x.name, x.coolant.flow, x.coolant.temperature) for x in chip.layers if x.coolant]
    assert cooled == [("LOW", pytest.approx(5e-7), 20), ("HIGH", pytest.approx(5e-7), 20)]
    assert (chip.ambient, chip.bottom.h) == (40, 1e3)
    with pytest.warns(Notice, match="no coolant flows"):
        assert not threedice(sink + TWO, "channel HIGH ;", "").liquid


def test_a_stack_warms_as_its_coolant_and_films_say(threedice):
    """The liquid's mean rise is half the outlet's. Walls that conduct this well join both films."""
    chip = threedice(FOUR, "1.3e-4", "1e-9, 1e-9, 1e-1")
    network = discretize(chip)
    [found] = network.blocks(stepper(network).steady(chip.trace.mean))
    assert found - 20 == pytest.approx(24 / (2 * 5e-7 * 4e6) + 1e6 / (0.57 * 5e4 + 3.8e4), rel=1e-3)


@pytest.mark.parametrize(
    ("change", "notice", "porosity"),
    [
        (("length 140", "length 110"), "38 channels leave 30 µm", 0.57),
        (("length 140", "length 2140"), "2.1 mm from one, and may be hotter", 0.27),
    ],
)
def test_channels_that_do_not_fill_the_chip_get_a_notice(threedice, change, notice, porosity):
    with pytest.warns(Notice, match=notice):
        assert threedice(FOUR, *change).layers[2].coolant.porosity == porosity


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ((FOUR, "4rm", "3rm"), "stk:2: expected `4rm` or `2rm`"),
        ((FOUR, "length 140", "length 3900"), "stk:2: no channel fits"),
        ((FOUR, "rate 30", "rate 0"), "stk:3: the coolant flow rate must be positive"),
        ((FOUR, "side 1e-8", "side -1e-8"), "stk:4: .*negative"),
        ((TWO, "top 2e-8", "side 1e-8, top 2e-8"), "stk:4: expected `top`"),
        ((TWO, "channel HIGH ;", ""), "no top or bottom heat sink, and no channel"),
        ((TWO, "layer TOP LID ;", ""), "'HIGH' needs a die or a layer on both sides"),
        ((TWO + PINS,), "stk:4: there is a second"),
        ((PINS, "diameter 40", "diameter 100"), "stk:2: the pins touch"),
        ((PINS, "inline", "random"), "stk:2: expected `inline` or `staggered`"),
    ],
)
def test_a_bad_cavity_is_refused_by_line_and_cause(threedice, files, message):
    with pytest.raises(InputError, match=message):
        threedice(*files)


@pytest.mark.parametrize(("ratio", "friction"), [(1, 14.227), (2, 15.548), (8, 20.585), (1e6, 24)])
def test_a_ducts_resistance_matches_the_tabulated_friction(ratio, friction):
    """Fanning's factor times the Reynolds number, for sides in this ratio."""
    short, long = 1e-4, ratio * 1e-4
    diameter = 2 * short * long / (short + long)
    expected = 2 * friction * 1e-3 * 0.01 / (diameter**2 * short * long)
    for sides in (short, long), (long, short):
        assert duct_resistance(*sides, 0.01, 1e-3) == pytest.approx(expected, rel=5e-5)


LAYERS = "0\nY\nY\n1.75e6\n0.01\n1e-4\ndie.flp\n1\nY\nN\n1e6\n1\n1e-4\ncells.csv\n"
MATERIALS = "copper\nsolid\n400\n3.5e6\noil\nfluid\n0.15\n2e6\n0.01\n"


def eastward():
    """Twenty channels of one cell each, in 40 rows."""
    cells = np.zeros((40, 8), int)
    cells[1::2] = [2, *[1] * 6, 3]
    return cells


@pytest.fixture
def hotspot(file):
    def load(cells, config="", lcf=LAYERS):
        rows = cells if isinstance(cells, str) else "\n".join(str(x)[1:-1] for x in cells.tolist())
        file(rows, "cells.csv")
        file("core 0.004 0.004 0 0", "die.flp")
        paths = file(config, "config"), None, file(lcf, "stack.lcf"), file(MATERIALS, "materials")
        return import_hotspot(*paths)

    return load


def square_duct(viscosity):
    """100 µm on a side, and 4 mm long [Pa s/m³]."""
    return 2 * 14.227 * viscosity * 4e-3 / 1e-16


@pytest.mark.parametrize(("turns", "direction"), list(enumerate(["+x", "+y", "-x", "-y"])))
def test_hotspots_channels_flow_from_inlet_to_outlet(hotspot, turns, direction):
    chip = hotspot(np.rot90(eastward(), turns), "-use_microchannels 1")
    flow, h = 20 * 5000 / square_duct(8.89e-4), 27132
    expected = Coolant(flow, 4172638, 0.5, h / 2, h / 2, h, direction, temperature=26.85)
    layer = chip.layers[1]
    assert_alike(layer.coolant, expected, 1e-5)
    assert (layer.footprint, layer.material.conductivity[0]) == (chip.layers[0].footprint, 130)


def test_the_configuration_names_pump_coolant_and_walls(hotspot):
    config = "-pumping_pressure 8e4\n-pump_internal_res 1e13\n-htc 1e4\n-inlet_temperature 318.15\n"
    cells = eastward()
    cells[0, 3] = -1  # a via is a wall
    layer = hotspot(cells, config + "-coolant_material oil\n-wall_material copper").layers[1]
    expected = Coolant(20 * 8e4 / (square_duct(0.01) + 1e13), 2e6, 0.5, 5e3, 5e3, 1e4, "+x")
    assert_alike(layer.coolant, expected, 1e-5)
    assert layer.material.name == "copper"


def test_cells_may_be_written_as_floats_under_a_comment(hotspot):
    text = "# by NumPy\r\n" + "\r\n".join(";".join(f"{x:.3e}" for x in row) for row in eastward())
    assert hotspot(text).layers == hotspot(eastward()).layers


def test_neighbouring_cells_make_one_channel_and_few_channels_a_notice(hotspot):
    cells = np.zeros((40, 8), int)
    cells[[10, 11]] = eastward()[1]
    with pytest.warns(Notice, match="2.8 mm from one, and may be hotter"):
        coolant = hotspot(cells).layers[1].coolant
    assert (coolant.porosity, coolant.h_walls) == pytest.approx((0.05, 27132 * 0.05))
    assert coolant.flow == pytest.approx(5000 / duct_resistance(2e-4, 1e-4, 4e-3, 8.89e-4))


@pytest.mark.parametrize(
    ("where", "value", "message"),
    [
        ((2, 4), 1, "csv:3: a channel bends, branches .* column 5; thermest models straight"),
        ((3, 5), 0, "csv:4: a channel is blocked or ends early in column 6"),
        ((3, 7), 1, "csv:4: a channel's end is closed in column 8"),
        ((3, 2), 2, "csv:4: an inlet or outlet lies inside a channel in column 3"),
        ((5, [0, 7]), [3, 2], "csv:6: a channel flows against the others"),
        (np.s_[1::2, 7], 1, "no outlet"),
        (np.s_[:], eastward()[1], "every cell is fluid"),
        ((0, 0), 4, "csv:1: a cell must be 0 .* got 4"),
    ],
)
def test_other_networks_are_refused_with_the_reason(hotspot, where, value, message):
    cells = eastward()
    cells[where] = value
    with pytest.raises(InputError, match=message):
        hotspot(cells)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        (("0,0,0\n2,1,3,0\n",), "csv:2: the first row has 3 cells, but this one has 4"),
        (("",), "no inlet"),
        (("#REF!,0,0\n2,1,3\n0,0,0",), "csv:1: a cell must be a finite number"),
        ((eastward(), "-coolant_material copper"), "config:1: 'copper' is a solid"),
        ((eastward(), "-pumping_pressure 1e9"), "in pascals"),
        ((eastward(), "", LAYERS.replace("N", "Y")), "lcf:14: .*cannot dissipate power"),
    ],
)
def test_bad_microchannel_files_are_refused(hotspot, files, message):
    with pytest.raises(InputError, match=message):
        hotspot(*files)


def by_rectangle(chip):
    """The chip with a block for each rectangle, and 3D-ICE's unweighted mean over them."""
    owner = np.array([i for i, block in enumerate(chip.blocks) for _ in block.rects])
    share = np.array([rect.area / block.area for block in chip.blocks for rect in block.rects])
    layers = tuple(
        replace(
            layer,
            blocks=tuple(
                Block(f"{b.name}_{i}", (r,)) for b in layer.blocks for i, r in enumerate(b.rects)
            ),
        )
        for layer in chip.layers
    )
    trace = Trace(chip.trace.times, chip.trace.power[:, owner] * share)
    mean = np.eye(len(chip.blocks))[owner] / np.bincount(owner)
    return replace(chip, layers=layers, trace=trace), mean


def backward_euler(network, trace):
    """One step a row, as 3D-ICE takes."""
    storage, state = network.capacity / trace.steps[0], network.initial
    solve = factorize((network.conductance + diags_array(storage)).tocsc())
    for power in trace.power:
        yield (state := solve(storage * state + network.loads @ power))


@pytest.mark.parametrize(
    "case", ["mc4rm_steady", "mc2rm_steady", "pf2rm_steady", "mc2rm_transient"]
)
def test_within_three_percent_of_3dice(reference, case):
    """Prints the figures of the manual. 3D-ICE's transient is refined in space but not in time."""
    folder = reference / "3dice" / f"liquid_{case}"
    whole = import_3dice(next(folder.glob("*.stk")))
    chip, mean = by_rectangle(whole)
    network = discretize(chip, power=chip.trace.mean)
    path = next(folder.glob("*_refined.tsv"))
    names, kelvin = path.read_text().splitlines()[0].split(), np.loadtxt(path, skiprows=1, ndmin=2)
    if names[0] == "time":
        np.testing.assert_allclose(chip.trace.times, kelvin[:, 0])
        states, names, kelvin = backward_euler(network, chip.trace), names[1:], kelvin[:, 1:]
    else:
        states = [stepper(network).steady(chip.trace.mean)]
    order = [whole.block_names.index(name.replace(".", "_")) for name in names]
    found = (np.array([network.blocks(state) for state in states]) @ mean)[:, order]
    error = np.abs(found + 273.15 - kelvin).max(axis=0)
    rise = kelvin.max(axis=0) - 273.15 - chip.ambient
    own = (error / rise).max()
    print(f"\n{case}: {error.max():.3f} K, {error.max() / rise.max():.2%} of the largest rise,")
    print(f"and at most {own:.2%} of a block's own")
    assert own < 0.03


def test_3dices_example_with_two_cavities_and_a_sink(reference):
    chip = import_3dice(reference / "3dice/microchannel_inputs_only/example_steady.stk")
    cooled = [(x.name, x.coolant.porosity) for x in chip.layers if x.coolant]
    assert (cooled, chip.top.h) == ([("BOTTOM_CHANNEL", 0.5), ("TOP_CHANNEL", 0.5)], 1e5)
