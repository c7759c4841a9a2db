"""Other ways to state a chip whose conductivities follow its temperature."""

from collections.abc import Callable
from dataclasses import replace

from estimator.chip.description import Chip, Layer, Material
from estimator.chip.leakage import ZERO_CELSIUS


def stated_at(chip: Chip, temp: float) -> Chip:
    """Return the same physical chip, with each law's reference moved to `temp` [°C].

    Whatever then takes the conductivities as stated takes them at that temperature.
    """

    def moved(material: Material) -> Material:
        if not material.exponent:
            return material
        factor = ((temp + ZERO_CELSIUS) / (material.reference + ZERO_CELSIUS)) ** -material.exponent
        x, y, z = (factor * k for k in material.conductivity)
        return replace(material, conductivity=(x, y, z), reference=temp)

    return with_materials(chip, moved) if chip.nonlinear else chip


def without_laws(chip: Chip) -> Chip:
    """Return the chip with the stated conductivities at every temperature."""
    return with_materials(chip, lambda material: replace(material, exponent=0.0))


def with_materials(chip: Chip, change: Callable[[Material], Material]) -> Chip:
    def changed(layer: Layer) -> Layer:
        regions = tuple(replace(each, material=change(each.material)) for each in layer.regions)
        return replace(layer, material=change(layer.material), regions=regions)

    return replace(chip, layers=tuple(map(changed, chip.layers)))
