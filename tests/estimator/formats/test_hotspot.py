import math

import numpy as np
import pytest

from estimator.chip.description import Rect
from estimator.errors import InputError, Notice
from estimator.formats.chipfile import dump_chip, parse_chip, read_chip
from estimator.formats.hotspot import import_hotspot
from estimator.formats.traces import read_trace
from estimator.network.assembly import discretize
from estimator.simulation.simulate import stepper

pytestmark = pytest.mark.filterwarnings("ignore::estimator.errors.Notice")

PLAN = "# two blocks\na 0.004 0.006 0 0\nb\t0.006\t0.006\t0.004\t0 the cache, 2 MB\na b 1.5"
MATERIALS = "glass\nsolid\n1.5\n2e6\nwater\nfluid\n0.6\n4e6\n9e-4\n"


def layer(number, plan="die.flp", flags="Y\nY", material="1.75e6\n0.01"):
    return f"{number}\n{flags}\n{material}\n1e-4\n{plan}\n"


@pytest.fixture
def load(file):
    def run(plan=PLAN, config="", lcf=None):
        floorplan = file(plan, "die.flp")
        layout = {"lcf": file(lcf, "stack.lcf")} if lcf else {"floorplan": floorplan}
        return import_hotspot(file(config, "config"), materials=file(MATERIALS, "mat"), **layout)

    return run


def test_a_floorplan_gets_hotspots_default_package(load):
    chip = load()
    assert [each.thickness for each in chip.layers] == [150e-6, 20e-6, 1e-3, 6.9e-3]
    assert [each.material.conductivity[0] for each in chip.layers] == [100, 4, 400, 400]
    assert (chip.ambient, chip.initial, chip.interval) == (45, 60, 3.333e-6)
    assert (chip.block_names, chip.bottom, chip.leakage) == (("a", "b"), None, None)
    sink = chip.layers[-1]
    assert sink.footprint.centre == pytest.approx((0.005, 0.003))
    assert 1 / (chip.top.h * 0.06**2) == pytest.approx(0.1)
    assert (sink.material.capacity - 3.55e6) * 0.06**2 * 6.9e-3 == pytest.approx(140.4)


def test_the_first_setting_wins_and_a_material_beats_numbers(load):
    chip = load(config="-Ambient 300 # K\n-ambient 9\n-k_chip 7\n-material_chip glass\n-other 1")
    assert (chip.ambient, chip.layers[0].material.conductivity[0]) == (26.85, 1.5)


def test_leakage_matches_hotspots_in_value_and_slope(load):
    with pytest.warns(Notice, match="leakage"):
        chip = load(config="-leakage_used 1")
    at = np.full(2, chip.leakage.reference)
    expected = 1.5e4 * np.array([24e-6, 36e-6]) * math.exp(0.036 * (at[0] - 110))
    np.testing.assert_allclose(chip.leakage_law.power(at), expected, rtol=1e-8)
    np.testing.assert_allclose(chip.leakage_law.slope(at), 0.036 * expected, rtol=1e-8)


def test_a_stack_with_repeated_names_inserts_and_stale_paths(load, file):
    file("same 0.009 0.006 0 0 2e6 0.6666666666667\nvia 0.001 0.006 0.009 0 3e6 0.005", "glue.flp")
    file("c 0.004 0.006 1 1\nA 0.006 0.006 1.004 1", "top.flp")
    lcf = layer(2, "old\\top.flp") + layer(0) + layer(1, "/gone/glue.flp", "y\nn", "glass")
    chip = load(lcf=lcf)
    assert chip.block_names == ("layer_0_a", "b", "c", "layer_2_A")
    assert chip.blocks[3].rects[0].x == 0.004
    [via] = chip.layers[1].regions
    assert (via.material.conductivity[0], via.material.capacity) == (200, 3e6)
    assert read_trace(file("b a a c\n1 2 3 4"), chip).power.tolist() == [[2, 1, 4, 3]]


def test_the_secondary_path_lies_under_the_die(load):
    chip = load(config="-model_secondary 1")
    assert [each.name for each in chip.layers[:6]] == [
        "pcb",
        "solder",
        "sub",
        "c4",
        "metal",
        "chip",
    ]
    assert [each.footprint.width for each in chip.layers[:5]] == [0.1, 0.021, 0.021, 0.01, 0.01]
    assert chip.layers[0].footprint.centre == pytest.approx((0.005, 0.003))
    assert (chip.layers[0].material.capacity - 1.32e6) * 0.1**2 * 2e-3 == pytest.approx(140.4)
    stacked = load(config="-model_secondary 1", lcf=layer(0))
    assert [each.name for each in stacked.layers[:4]] == ["pcb", "solder", "sub", "layer_0"]
    with pytest.warns(Notice, match="'metal' is only 1e-100 m thick, and is left out"):
        assert len(load(config="-model_secondary 1\n-t_metal 1e-100").layers) == 8


def test_the_two_paths_are_in_parallel(load):
    """With every layer of the die's size the flow is vertical. The die is too thin to count."""
    sides = "".join(f"-s_{part} 0.01\n" for part in ("pcb", "solder", "sub", "spreader", "sink"))
    config = "-model_secondary 1\n-t_chip 1e-6\n-r_convec 20\n-r_convec_sec 3\n" + sides
    network = discretize(load("a 0.01 0.01 0 0", config))
    up = 20 + (20e-6 / 4 + 7.9e-3 / 400) / 1e-4
    down = 3 + (2e-3 / 3.003 + 0.94e-3 / 16.67 + 1e-3 / 2 + 1e-4 / 1.25 + 1e-5 / 400) / 1e-4
    [found] = network.blocks(stepper(network).steady(np.ones(1)))
    assert found - 45 == pytest.approx(up * down / (up + down), rel=1e-4)


def steady(chip, power):
    network = discretize(chip)
    return network.blocks(stepper(network).steady(np.array(power, float)))


def test_without_convective_resistance_the_sink_is_at_ambient(load):
    chip = load("a 0.01 0.01 0 0", "-r_convec 0\n-s_spreader 0.01\n-s_sink 0.01")
    rise = 10 * (150e-6 / 100 / 3 + 20e-6 / 4 + 7.9e-3 / 400) / 1e-4
    assert steady(parse_chip(dump_chip(chip)), [10]) == pytest.approx([45 + rise], abs=1e-6)
    assert load(config="-model_secondary 1\n-r_convec_sec 0.0").bottom.h == math.inf


def test_a_layer_file_may_spell_out_its_answers(load):
    chip = load(lcf=layer(0, flags="Yes\nYES") + layer(1, flags="no\nNo"))
    assert [len(each.blocks) for each in chip.layers[:2]] == [2, 0]
    assert [each.material.conductivity[0] for each in chip.layers[:2]] == [100, 0.01]


def test_a_layer_file_overrides_the_floorplan(load, file):
    file("c 0.002 0.002 0 0", "other.flp")
    lcf = file(layer(0, "other.flp"), "named.lcf")
    with pytest.warns(Notice, match="named.lcf overrides this floorplan"):
        chip = load(config="-grid_layer_file named.lcf\n-model_secondary 1")
    assert (chip.block_names, chip.layers[3].name) == (("c",), "layer_0")
    assert import_hotspot(floorplan=file(PLAN), lcf=lcf).block_names == ("c",)
    with pytest.warns(Notice, match="cannot find 'gone.lcf'.* the floorplan is used"):
        assert load(config="-grid_layer_file gone.lcf").block_names == ("a", "b")


@pytest.mark.parametrize("config", ["", "-ambient 300", "-sampling_intvl 3.333e-6"])
def test_an_interval_that_nobody_chose_gets_a_notice(load, config):
    with pytest.warns(Notice) as notices:
        load(config=config)
    assert any("3.333 µs" in str(each.message) for each in notices) == ("intvl" not in config)


def test_unequal_dies_keep_their_own_footprints_in_one_frame(load, file):
    file("base 0.01 0.006 0.1 0.1", "base.flp")
    file("small 0.002 0.003 0.107 0.101", "small.flp")
    glue = layer(1, "small.flp", "Y\nN", "4e6\n0.25")
    with pytest.warns(Notice, match="small.flp is 0.002 × 0.003 m.*add blocks"):
        chip = load(lcf=layer(0, "small.flp") + glue + layer(2, "base.flp"))
    small, base = Rect(0.007, 0.001, 0.002, 0.003), Rect(0, 0, 0.01, 0.006)
    assert [each.footprint for each in chip.layers[:3]] == [small, small, base]
    assert [block.rects for block in chip.blocks] == [(small,), (base,)]
    assert chip.layers[3].footprint.centre == pytest.approx(base.centre)
    file("small 0.002 0.003 0.09 0.09", "small.flp")
    with pytest.raises(InputError, match=r"base.flp: layer 'layer_1' does not touch"):
        load(lcf=layer(0, "small.flp") + layer(1, "base.flp"))


def test_only_a_sliver_may_lack_a_column_and_only_zeros_a_block(load, file):
    chip = load(PLAN + "\nedge 0.01 1e-6 0 0.006")
    assert read_trace(file("a edge b\n1 3 2"), chip).power.tolist() == [[1, 2, 3]]
    assert read_trace(file("a gone b\n1 0 2"), chip).power.tolist() == [[1, 2, 0]]
    with pytest.raises(InputError, match="'gone'"):
        read_trace(file("a gone b\n1 1 2"), chip)
    with pytest.raises(InputError, match="no column: b"):
        read_trace(file("a\n1"), chip)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"config": "-model_secondary 1\n-t_pcb 1e-100"}, "config:2: the pcb carries the cooling"),
        ({"plan": "a 4000 6000 0 0"}, "flp:1: block 'a' is 6000 m wide, .* like micrometres"),
        ({"config": "-package_model_used 1"}, "config:1: .*package model"),
        ({"config": "-r_convec -1"}, "config:1: .*positive"),
        ({"config": "-material_sink gold"}, "config:1: unknown material 'gold'"),
        ({"config": "-s_spreader 0.005"}, "config:1: .*larger than the spreader"),
        ({"config": PLAN}, "config:2: expected `-name value`"),
        ({"plan": "# nothing"}, "no blocks"),
        ({"plan": "a 0.01 0.01 0 0 4e6"}, "flp:1: expected"),
        ({"plan": "a 0,01 0,01 0 0"}, "flp:1: the width of 'a' .*point"),
        ({"plan": PLAN + "\nA 0.001 0.001 0 0.006"}, "flp:5: .*already on line 2"),
        ({"plan": PLAN + "\nc 0.001 0.001 0 0"}, "flp:5: block 'c' overlaps block 'a'"),
        ({"plan": PLAN + "\nc .001 .001 0 0", "config": "-model_secondary 1"}, "flp:5: .*overlaps"),
        ({"lcf": layer(0, flags="Y\nmaybe")}, "lcf:3: expected Y or N"),
        ({"lcf": layer(0, "gone.flp")}, "lcf:7: cannot find 'gone.flp'"),
        ({"lcf": layer(0, material="water")}, "lcf:4: .*fluid"),
        ({"lcf": layer(0, flags="Y\nN")}, "no layer dissipates"),
        ({"lcf": layer(1)}, "layer 0 is missing"),
        ({"lcf": layer(0) + "1\nY"}, "lcf:9: the file ends before"),
    ],
)
def test_errors_name_file_line_and_cause(load, files, message):
    with pytest.raises(InputError, match=message):
        load(**files)


def test_the_command_writes_a_file_that_takes_a_leakage_table(thermest, file, tmp_path):
    out = tmp_path / "chip.toml"
    assert "--lcf" in thermest("import", "hotspot", "-o", out, fails=True).stderr
    thermest("import", "hotspot", "--floorplan", file(PLAN), "-o", out)
    with out.open("a") as text:
        text.write("[leakage]\nreference = 75.0\nk2 = -2200.0\n[leakage.power]\na = 1.2\n")
    assert read_chip(out).leakage.power == {"a": 1.2}


@pytest.mark.parametrize(
    ("folder", "blocks"),
    [
        ("exact", 21),
        ("hotspot/example1", 30),
        ("hotspot/example2", 30),
        ("hotspot/example4", 120),
        ("wild/comet_3d_16core", 144),
        ("wild/hotsniper_gainestown4", 85),
        ("wild/hotsniper_kingscross64", 1344),
        ("wild/pact_intel_scc", 516),
    ],
)
def test_real_files_import_with_their_traces(reference, folder, blocks):
    config, plan, lcf, materials, ptrace = (
        min((reference / folder).glob(pattern), default=None)
        for pattern in ("*config", "*.flp", "*.lcf", "*.materials", "*.ptrace")
    )
    chip = import_hotspot(config, None if lcf else plan, lcf, materials)
    assert len(chip.blocks) == blocks
    if ptrace:
        columns = np.loadtxt(ptrace, skiprows=1, ndmin=2).T
        expected = dict(zip(ptrace.read_text().split(), columns, strict=False))
        power = read_trace(ptrace, chip).power
        np.testing.assert_equal(power.T, [expected[name] for name in chip.block_names])
