import warnings
from itertools import pairwise

import numpy as np
import pytest

from estimator.chip.description import Block, Boundary, Chip, Layer, Material, Rect, Region
from estimator.chip.geometry import snap, trim_overlaps
from estimator.errors import InputError, Notice

SILICON = Material("silicon", (130.0, 130.0, 130.0), 1.6e6)


def microns(*values):
    return Rect(*(value * 1e-6 for value in values))


def die(*rects, side=4000, name="die", power=None):
    blocks = tuple(Block(f"{name}{i}", (microns(*rect),), power) for i, rect in enumerate(rects))
    return Layer(name, 1e-4, SILICON, microns(0, 0, side, side), blocks)


def chip(*layers):
    return Chip(layers, 45.0, Boundary(1e4))


def tiles(rng, rect, depth):
    if not depth:
        return [rect]
    x, y, w, h = rect
    f = rng.uniform(0.3, 0.7)
    halves = (
        [(x, y, w * f, h), (x + w * f, y, w * (1 - f), h)]
        if w > h
        else [(x, y, w, h * f), (x, y + h * f, w, h * (1 - f))]
    )
    return [tile for half in halves for tile in tiles(rng, half, depth - 1)]


@pytest.mark.parametrize("seed", range(20))
def test_rounded_tilings_become_exact_tilings_with_shared_edges(seed):
    rng = np.random.default_rng(seed)
    layers = [die(*np.round(tiles(rng, (0, 0, 4000, 4000), 6)), name=name) for name in "ab"]
    snapped = snap(layers)

    assert len(chip(*snapped).blocks) == 128  # valid, so nothing overlaps
    for layer in snapped:
        assert sum(block.area for block in layer.blocks) == pytest.approx(16e-6, rel=1e-9)
    rects = [block.rects[0] for layer in snapped for block in layer.blocks]
    edges = sorted(edge for rect in rects for edge in (rect.x, rect.right))
    assert all(b - a < 1e-12 or b - a > 2e-6 for a, b in pairwise(edges))
    assert snap(snapped) == snapped


@pytest.mark.parametrize("scale", [1, 0.01])
def test_a_tiny_chip_is_left_alone(scale):
    rects = np.array([(0, 0, 1, 20), (2, 0, 1, 20), (4, 1, 15, 18)]) * scale
    layers = (die(*rects, side=20 * scale),)
    assert snap(layers) == layers


def test_tiny_devices_on_a_large_die_are_left_alone():
    layers = (die((100, 100, 1, 1), (102, 100, 1, 1)),)
    assert snap(layers) == layers


SLIVER = (0, 0, 2000, 4000), (2000, 0, 1, 4000), (2001, 0, 1999, 4000)


@pytest.mark.parametrize("x", [2000, 4000])
def test_an_unpowered_sliver_without_room_is_dropped_with_a_notice(x):
    with pytest.warns(Notice, match="die1"):
        snapped = snap([die((0, 0, 2000, 4000), (x, 0, 1, 4000), (2000, 0, 2000, 4000))])
    assert chip(*snapped).block_names == ("die0", "die2")


def test_a_sliver_with_room_stays_whether_or_not_it_states_power():
    powered, plain = (die(*SLIVER, power=1.0),), (die(*SLIVER),)
    with warnings.catch_warnings(action="error"):
        assert snap(powered) == powered
        assert snap(plain) == plain


def test_regions_and_footprints_snap_to_other_layers():
    region = Region(microns(0, 0, 1999, 4001), SILICON)
    glue = Layer("glue", 1e-5, SILICON, microns(0, 0, 4000, 4001), regions=(region,))
    below, above = snap([die((0, 0, 2000, 4000), (2000, 0, 2000, 4000)), glue])
    assert above.regions[0].rect.right == pytest.approx(below.blocks[0].rects[0].right, abs=1e-12)
    assert above.footprint.top == pytest.approx(below.footprint.top, abs=1e-12)


def test_a_thin_overlap_is_cut_out_of_the_larger_block():
    layer = die((0, 0, 4000, 1000), (1000, 990, 500, 20))
    with pytest.warns(Notice, match="die0 by die1"):
        large, small = chip(trim_overlaps(layer)).blocks
    assert small == layer.blocks[1]
    assert large.area == pytest.approx((4000 * 1000 - 500 * 10) * 1e-12, rel=1e-9)


def test_a_real_overlap_names_both_blocks():
    [layer] = snap([die((0, 0, 2000, 4000), (1950, 0, 2050, 4000))])
    with pytest.raises(InputError, match="'die1' overlaps block 'die0' by 50 µm × 4 mm"):
        chip(trim_overlaps(layer))
