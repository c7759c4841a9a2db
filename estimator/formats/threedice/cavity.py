"""3D-ICE's `microchannel` and `pinfin` sections: what each `channel` of the stack is made of."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

from estimator.chip.coolant import FASTEST, Coolant
from estimator.chip.description import Material
from estimator.errors import InputError
from estimator.formats.channels import Channels, rounded
from estimator.formats.text import notify
from estimator.formats.threedice.tokens import Tokens

ML_PER_MINUTE = 1e-6 / 60  # [m³/s]
PIN_EXPONENTS = {"inline": 0.64, "staggered": 1.52}


@dataclass(frozen=True, slots=True)
class Cavity:
    """The coolant flows along +y. The chip's length, across it, is declared only later."""

    height: float
    material: Material
    coolant: Callable[[float], Coolant]  # from that length [m]


def read_microchannel(tokens: Tokens, materials: Mapping[str, Material]) -> Cavity:
    line, model = tokens.line, tokens.next.text
    if model not in ("4rm", "2rm"):
        raise tokens.unexpected("`4rm` or `2rm`")
    tokens.expect(f"{model} :")
    height, channel, wall = (
        _length(tokens, key) for key in ("height", "channel length", "wall length")
    )
    first, last = (
        _length(tokens, f"{end} wall length") if (model, tokens.next.text) == ("4rm", end) else wall
        for end in ("first", "last")
    )
    material = _material(tokens, "wall", materials)
    flow = _positive(tokens, "coolant flow rate", ML_PER_MINUTE)
    h = _coefficients(tokens, ("side", "top", "bottom") if model == "4rm" else ("top", "bottom"))
    capacity, inlet = _liquid(tokens)

    def resolved(span: float) -> Coolant:
        """4rm's coefficients are on the wetted faces."""
        fitting = (span - first - last + wall) / (channel + wall)
        if (count := math.floor(fitting + 1e-6)) < 1:
            raise InputError("no channel fits between the first and last wall", tokens.path, line)
        rest = (fitting - count) * (channel + wall)
        if fitting - count > 1e-6:
            cause = f"{count} channels leave {rest * 1e6:g} µm of the chip's length"
            notify(f"{cause}, which is added to the last wall", tokens.path, line)
        channels = Channels(count, count * channel, span, height, max(first, last + rest, wall / 2))
        channels.tell_doubts(tokens.path, line)
        coolant = channels.coolant(flow, capacity, (h["side"], h["top"], h["bottom"]))
        return replace(coolant, temperature=inlet)

    def porous(span: float) -> Coolant:
        """2rm's are on the plan area, and include the side walls."""
        porosity = rounded(channel / (channel + wall))
        return Coolant(flow, capacity, porosity, h["top"], h["bottom"], temperature=inlet)

    return Cavity(height, material, resolved if model == "4rm" else porous)


def read_pinfin(tokens: Tokens, materials: Mapping[str, Material]) -> Cavity:
    tokens.expect(":")
    height, diameter, pitch = (
        _length(tokens, key) for key in ("height", "pin diameter", "pin pitch")
    )
    if diameter >= pitch:
        raise tokens.error("the pins touch: their pitch must be more than their diameter")
    tokens.expect("pin distribution")
    if (distribution := tokens.next.text) not in PIN_EXPONENTS:
        raise tokens.unexpected("`inline` or `staggered`")
    tokens.expect(f"{distribution} ;")
    material = _material(tokens, "pin", materials)
    if (velocity := _positive(tokens, "darcy velocity", 1e-6)) > FASTEST:
        raise tokens.error(f"the darcy velocity is {velocity:g} m/s; it is written in µm/s")
    capacity, inlet = _liquid(tokens)
    porosity = rounded(1 - math.pi / 4 * (diameter / pitch) ** 2)
    # 3D-ICE's correlation, on the plan area, for the layer above and the one below alike.
    h = rounded(1 / (2.527e-5 / (velocity + 1.35) ** PIN_EXPONENTS[distribution] + 1.533e-6))

    def coolant(span: float) -> Coolant:
        flow = rounded(velocity * height * span)
        return Coolant(flow, capacity, porosity, h, h, pins=True, temperature=inlet)

    return Cavity(height, material, coolant)


def _length(tokens: Tokens, key: str) -> float:
    tokens.expect(key)
    metres = tokens.length(f"the {key}")
    tokens.expect(";")
    return metres


def _positive(tokens: Tokens, key: str, scale: float) -> float:
    tokens.expect(key)
    value = tokens.positive(f"the {key}", scale)
    tokens.expect(";")
    return value


def _material(tokens: Tokens, part: str, materials: Mapping[str, Material]) -> Material:
    tokens.expect(f"{part} material")
    material = tokens.look_up("material", materials)
    tokens.expect(";")
    return material


def _coefficients(tokens: Tokens, faces: tuple[str, ...]) -> dict[str, float]:
    """One for all faces, or one for each by its name [W/(m² K)]."""

    def value(end: str) -> float:
        if (h := tokens.number("the heat transfer coefficient", 1e12)) < 0:
            raise tokens.error("the heat transfer coefficient is negative")
        tokens.expect(end)
        return h

    tokens.expect("coolant heat transfer coefficient")
    if tokens.next.kind == "number":
        return dict.fromkeys(faces, value(";"))
    found = {}
    for face in faces:
        tokens.expect(face)
        found[face] = value(";" if face == faces[-1] else ",")
    return found


def _liquid(tokens: Tokens) -> tuple[float, float]:
    """The heat capacity [J/(m³ K)] and the inlet temperature [°C]."""
    capacity = _positive(tokens, "coolant volumetric heat capacity", 1e18)
    tokens.expect("coolant incoming temperature")
    inlet = tokens.temperature()
    tokens.expect(";")
    return capacity, inlet
