import numpy as np
import pytest

import thermest as api
from estimator.chip.description import Rect
from estimator.errors import InputError, Notice
from estimator.formats.chipfile import read_chip
from estimator.formats.threedice import import_3dice
from estimator.network.assembly import discretize
from estimator.simulation.simulate import simulate, stepper

pytestmark = pytest.mark.filterwarnings("ignore::estimator.errors.Notice")


@pytest.fixture
def load(file, manual):
    """Import the manual's example, with some of its text replaced."""

    def run(*changes):
        texts = dict(
            zip(("stack.stk", "die.flp", "bond.lyt"), manual("import-export.md", "c"), strict=True)
        )
        for old, new in zip(changes[::2], changes[1::2], strict=True):
            assert old in "".join(texts.values())
            texts = {name: text.replace(old, new) for name, text in texts.items()}
        return import_3dice({name: file(text, name) for name, text in texts.items()}["stack.stk"])

    return run


def test_a_stack_is_turned_over_and_converted_to_si(load):
    chip = load()
    assert [(each.name, each.thickness) for each in chip.layers] == [
        *(("LOW.2", 50e-6), ("LOW", 2e-6), ("JOINT", 20e-6), ("HIGH.2", 50e-6), ("HIGH", 2e-6))
    ]
    assert chip.block_names == ("LOW_core", "LOW_cache", "HIGH_core", "HIGH_cache")
    assert chip.layers[0].footprint == Rect(0, 0, 0.004, 0.002)
    assert chip.blocks[1].rects == (Rect(0.001, 0, 0.003, 0.001), Rect(0.001, 0.001, 0.001, 0.001))
    assert (chip.layers[0].material.conductivity, chip.layers[0].material.capacity) == (
        (130, 130, 130),
        1.6e6,
    )
    [via] = chip.layers[2].regions
    assert (via.rect, via.material.conductivity) == (Rect(0.002, 0, 5e-4, 0.002), (10, 20, 200))
    assert (chip.ambient, chip.initial, chip.interval) == (26.85, 36.85, 0.3)
    assert (chip.top.h, chip.top.temperature) == (1e5, None)
    assert (chip.bottom.h, chip.bottom.temperature) == (2e3, 46.85)


def test_the_trace_has_a_row_a_step(load):
    """0.3 / 0.1 is just under 3 in floating point."""
    trace = load().trace
    assert trace.times.tolist() == [0.1, 0.2, 0.3, 0.4, 0.5, 0.6]
    assert trace.power.tolist() == [[3, 1, 3, 1]] * 3 + [[0, 2, 0, 2]] * 3
    assert load("transient step 0.1, slot 0.3", "steady").trace.power.tolist() == [[3, 1, 3, 1]]


@pytest.mark.parametrize(
    ("change", "notice", "times", "first"),
    [
        (("step 0.1", "step 1e-9"), "a row for each slot", [0.3, 0.6], [3, 1]),
        (("step 0.1", "step 0.13"), "becomes 0.15 s", [0.15, 0.3, 0.45, 0.6], [3, 1]),
        (("step 0.1", "step 7"), "becomes 0.3 s", [0.3, 0.6], [3, 1]),
        (("values 1, 2", "values .5"), "ends with the 1 power", [0.1, 0.2, 0.3], [3, 0.5]),
        (("power values 1, 2 ;", ""), "0 W: LOW_cache", np.arange(1, 7) / 10, [3, 0]),
    ],
)
def test_awkward_power_values_get_a_notice(load, change, notice, times, first):
    with pytest.warns(Notice) as notices:
        trace = load(*change).trace
    assert any(notice in str(each.message) for each in notices)
    assert (trace.times.tolist(), trace.power[0, :2].tolist()) == (list(times), first)


def test_an_elements_material_counts_only_on_a_non_uniform_grid(load):
    own = "power values 3", "material GLUE ; discretization 2, 2 ; power values 3"
    with pytest.warns(Notice, match="flp:1: .*only with `non-uniform true`"):
        assert load(*own).layers[1].regions == ()
    with pytest.warns(Notice, match="void"):
        chip = load(
            *own,
            *("width 100 ;", "width 100 ; non-uniform true ;"),
            *("source 2 SI", "source BOND"),
            *("(2000, 0, 500", "(600, 0, 500"),
        )
    assert [(each.material.name, each.rect) for each in chip.layers[1].regions] == [
        ("VIA", Rect(0.001, 0, 1e-4, 0.002)),
        ("GLUE", Rect(0, 0, 0.001, 0.002)),
    ]


def test_both_sinks_match_the_one_dimensional_solution(load):
    """With equal conductances to both sinks, a thin source sits at their mean plus P R / 2."""
    chip = load(
        *('layout "bond.lyt" ;', ""),
        *("dimension 1000, 2000", "dimension 4000, 2000"),
        *("cache :", "/*"),
        *("values 1, 2 ;", "*/"),
        *('die HIGH IC floorplan "die.flp" ;', ""),
        *("layer 50 SI ;", "layer BOND ;"),
        *("2e-9", "1e-7"),
    )
    network = discretize(chip)
    each_way = (1 / 1e5 + 20e-6 / 1.0) / 8e-6  # [K/W]
    inside = 2e-6 / 130 / 12 / 8e-6  # the mean of the parabola in the source layer
    [found] = network.blocks(stepper(network).steady(np.array([3.0])))
    assert found == pytest.approx(36.85 + 3 * (each_way / 2 + inside), abs=1e-6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (("layer JOINT BOND", "channel C"), r"stk:\d+: .*needs a `microchannel` or `pinfin`"),
        (("top heat", "top pluggable heat"), r"stk:3: .*pluggable heat sink"),
        (("top heat", "conventional heat"), r"stk:3: .*early 3D-ICE"),
        (("top heat sink :", "top heat sink : sink height 1"), r"stk:3: .*lumped `sink`"),
        (("bottom heat", "top heat"), "stk:4: .*second `top`"),
        (("top heat", "// ", "bottom heat", "// "), "no top or bottom heat sink"),
        (("solver :", "output :"), "no `solver` section"),
        (("solver :", "/* solver :"), "a comment that never ends"),
        (("1.6e-12 ;", "1.6e-12"), "stk:1: expected `;`, got 'material'"),
        (("1.3e-4", "1,3e-4"), "stk:1: expected `, ?"),
        (("source 2 SI", "source 2 Si"), "unknown material 'Si'; did you mean 'SI'"),
        (("source 2 SI", "layer 2 SI"), "needs one source layer, and has 0"),
        (("source 2 SI", "source 2e-6 SI"), "only 2e-12 m thick; check its unit"),
        (("die HIGH", "die LOW"), "'LOW' is declared twice"),
        (("die.flp", "gone.flp"), r"stk:\d+: cannot find 'gone.flp'"),
        (("values 1, 2", "values 1, -2"), "flp:3: the power of 'cache' is negative"),
        (("dimension 1000", "dimension 1500"), "flp:2: .*'LOW_cache' overlaps block 'LOW_core'"),
        (("3000, 1000", "3500, 1000"), "flp:2: block 'LOW_cache' reaches 500 µm beyond"),
        (("(2000, 0, 500", "(3800, 0, 500"), "lyt:2: .*'VIA' reaches 300 µm beyond"),
    ],
)
def test_errors_name_file_line_and_cause(load, change, message):
    with pytest.raises(InputError, match=message):
        load(*change)


BARE = """material S : thermal conductivity 1.2e-4 ; volumetric heat capacity 1.6e-12 ;
top heat sink : heat transfer coefficient 5e-8 ; temperature 300 ;
dimensions : chip length 2000, width 1000 ; cell length 100, width 100 ;
die D : source 60 S ;
stack : die A D floorplan "plans/die.flp" ;
solver : steady ; initial temperature 300 ;"""
BARE_PLAN = "unit : position 0, 0 ; dimension 2000, 1000 ;"


@pytest.fixture
def bare(file, tmp_path):
    for folder in "plans", "a/b":
        (tmp_path / folder).mkdir(parents=True)
    file(BARE_PLAN, "plans/die.flp")
    return lambda name="chip.stk": import_3dice(file(BARE, name))


def test_a_steady_state_needs_no_interval_but_a_transient_does(bare, file):
    chip, trace = bare(), file("unit\n1\n5\n")
    expected = 26.85 + 3 / 2e-6 * (1 / 5e4 + 60e-6 / 120 / 3)
    for power in trace, {"power.unit": [1, 5]}, [3.0]:
        assert api.simulate(chip, power=power, steady=True)["temp.unit"] == pytest.approx(
            [expected]
        )
    with pytest.raises(InputError, match="give --dt"):
        api.simulate(chip, power=trace)


def test_files_are_found_above_the_stacks_folder_unless_one_is_nearer(bare, file, monkeypatch):
    with pytest.warns(Notice, match=r"not beside this file, so .*plans.die.flp is used"):
        assert bare("a/b/chip.stk").block_names == ("unit",)
    monkeypatch.chdir(file(BARE, "a/b/chip.stk").parent)
    assert import_3dice("chip.stk").block_names == ("unit",)
    file(BARE_PLAN.replace("unit", "near"), "a/b/die.flp")
    assert import_3dice("chip.stk").block_names == ("near",)


def test_the_command_writes_a_chip_with_its_trace(thermest, load, tmp_path):
    chip, out = load(), tmp_path / "chip.toml"
    thermest("import", "3dice", tmp_path / "stack.stk", "-o", out)
    assert read_chip(out).layers == chip.layers
    np.testing.assert_equal(read_chip(out).trace.power, chip.trace.power)


@pytest.mark.parametrize(
    ("folder", "expected"),
    [
        ("solid_steady_top", "steady_refined"),
        ("solid_steady_bottom", "steady_refined"),
        ("example_steady_material", "steady_refined"),
        ("layout_anisotropic", "steady"),
        ("solid_transient_top", "transient_refined"),
        ("solid_transient_bottom", "transient_refined"),
        ("example_transient_nonuniform", "transient_refined"),
    ],
)
def test_within_one_percent_of_3dice(reference, folder, expected):
    """Prints the figures of the manual."""
    chip = import_3dice(next((reference / "3dice" / folder).glob("*.stk")))
    network, path = discretize(chip), reference / "3dice" / folder / f"expected_{expected}.tsv"
    names, kelvin = path.read_text().splitlines()[0].split(), np.loadtxt(path, skiprows=1, ndmin=2)
    if names[0] == "time_s":
        states = dict(simulate(network, chip.trace))
        found = np.array([network.blocks(states[time]) for time in kelvin[:, 0]])
        names, kelvin = names[1:], kelvin[:, 1:]
    else:
        found = network.blocks(stepper(network).steady(chip.trace.mean))[None]
    order = [
        (die.name, block.name.removeprefix(f"{die.name}_"))
        for die in chip.dies
        for block in die.blocks
    ]
    found = found[:, [order.index(tuple(name.split("."))) for name in names]]
    error, rise = np.abs(found + 273.15 - kelvin).max(), kelvin.max() - 273.15 - chip.ambient
    print(f"\n{folder}: {error:.2f} K of {rise:.1f} K, {error / rise:.2%}")
    assert error < 0.01 * rise


@pytest.mark.parametrize(
    ("folder", "blocks"), [("3dice/stack_inputs_only", 29), ("wild/dramsys_3dice", 4)]
)
def test_a_real_stack_without_power_says_so(reference, folder, blocks):
    with pytest.warns(Notice, match="no power values"):
        chip = import_3dice(reference / folder / "stack.stk")
    assert (len(chip.blocks), chip.trace, chip.interval) == (blocks, None, 0.05)
