"""Damaged HotSpot and 3D-ICE files give a chip that can be saved, or an error that names a file."""

import re
import warnings

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from estimator.errors import InputError, Notice
from estimator.formats.chipfile import dump_chip, parse_chip
from estimator.formats.hotspot import import_hotspot
from estimator.formats.threedice import import_3dice

EXAMPLES = 250
HOTSPOT = {
    "config": "-model_secondary 1\n-leakage_used 1\n-t_chip 1e-4\n-s_sink 0.05\n-t_sink 0.005\n"
    "-r_convec 0.2\n-c_convec 9\n-s_pcb 0.08\n-t_metal 1e-5\n-ambient 300\n-material_chip glass\n"
    "-coolant_material water\n-pumping_pressure 900\n-pump_internal_res 0\n-htc 2e4\n",
    "die.flp": "a 0.004 0.006 0 0\nb 0.006 0.003 0.004 0 3e6 0.005\nc 0.006 0.003 0.004 0.003\n",
    "stack.lcf": "0\nY\nY\n1.75e6\n0.01\n1e-4\ndie.flp\n1\nN\nY\nglass\n2e-5\nold/die.flp\n"
    "2\nYes\nNo\nglass\n1e-4\ncells.csv\n",
    "cells.csv": "0,0,0\n2,1,3\n0,-1,0\n",
    "materials": "glass\nsolid\n1.5\n2e6\nwater\nfluid\n0.6\n4e6\n9e-4\n",
}
LIQUID = " coolant volumetric heat capacity 4e-12 ; coolant incoming temperature 300 ;\n"
CAVITIES = (
    "microchannel 4rm : height 99 ; channel length 60 ; wall length 40 ; last wall length 100 ; "
    "wall material SI ; coolant flow rate 30 ; coolant heat transfer coefficient 2e-8 ;",
    "pinfin : height 99 ; pin diameter 40 ; pin pitch 80 ; pin distribution inline ; "
    "pin material SI ; darcy velocity 1e6 ;",
)
NUMBERS = [b"0", b"-1", b"1", b"7", b"1e-3", b"1e-8", b"1e-11", b"1e-150", b"1e-320", b"90", b"1e7"]
NUMBERS += [b"1e150", b"1e308", b"1e999", b"nan", b"9" * 400, b".5", b"1,5", "٣²".encode()]
MARKS = [b"", b";", b",", b":", b'"', b"/*", b"//", b"#", b"\n", b"\0", b"\xff", b"..", b"x" * 5000]
PIECE = re.compile(rb"[0-9][0-9.e-]*|\w+|\s+|.", re.DOTALL)


@st.composite
def damaged(draw, files):
    """Replace a few numbers, words or marks, or cut a file short."""
    pieces = {name: PIECE.findall(text.encode()) for name, text in files.items()}
    places = [(name, i) for name in pieces for i in range(len(pieces[name]))]
    numbers = [(name, i) for name, i in places if pieces[name][i][:1].isdigit()]
    words = sorted({piece for each in pieces.values() for piece in each})
    extreme = st.tuples(st.sampled_from(numbers), st.sampled_from(NUMBERS))
    garbled = st.tuples(st.sampled_from(places), st.sampled_from([None, *MARKS, *words]))
    for (name, i), new in draw(st.lists(extreme | garbled, min_size=1, max_size=3)):
        if new is None:
            pieces[name][i:] = [b""] * len(pieces[name][i:])
        else:
            pieces[name][i] = new
    return {name: b"".join(each) for name, each in pieces.items()}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz")


def check(folder, files, load):
    for name, content in files.items():
        (folder / name).write_bytes(content)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", Notice)
        try:
            chip = load()
        except InputError as error:
            assert str(error).startswith(str(folder)), error
        else:
            assert parse_chip(dump_chip(chip)).block_names == chip.block_names


@settings(max_examples=EXAMPLES)
@given(files=damaged(HOTSPOT), layered=st.booleans())
def test_hotspot(folder, files, layered):
    layout = {"lcf": folder / "stack.lcf"} if layered else {"floorplan": folder / "die.flp"}
    config, materials = folder / "config", folder / "materials"
    check(folder, files, lambda: import_hotspot(config, materials=materials, **layout))


@settings(max_examples=EXAMPLES)
@given(data=st.data())
def test_3dice(folder, manual, data):
    files = dict(
        zip(("stack.stk", "die.flp", "bond.lyt"), manual("import-export.md", "c"), strict=True)
    )
    if cavity := data.draw(st.sampled_from(["", *CAVITIES])):
        stack = files["stack.stk"].replace("dimensions", cavity + LIQUID + "dimensions")
        files["stack.stk"] = stack.replace("layer JOINT", "channel GAP ; layer JOINT")
    check(folder, data.draw(damaged(files)), lambda: import_3dice(folder / "stack.stk"))
