"""The full system's frequency response, from sparse solves, and a model's error against it."""

from collections.abc import Iterable

import numpy as np

from estimator.arrays import Array
from estimator.errors import InputError
from estimator.model.model import Complex
from estimator.reduction.descriptor.pencil import Kind, Pencil
from estimator.reduction.descriptor.statespace import StateSpace
from estimator.reduction.descriptor.surrogate import Surrogate
from estimator.reduction.progress import Progress

SMOOTH, RESONANT = 4, 12  # frequencies a decade, for real poles and for any
BEYOND = 10.0  # how far the default band reaches past the poles
SHARP = 0.2  # a pole with less damping than this may peak between the frequencies
NEAR = 0.8  # of the goal: an error above it may pass the goal between the frequencies
WIDE = 1.5  # a ratio of neighbouring frequencies
DISTINCT = 0.5  # of a resonance's half-width, within which one frequency stands for another


def sample_rates(pencil: Pencil, band: tuple[float, float] | None) -> Array:
    """Return the frequencies at which to measure: in the band, or around all poles [1/s]."""
    slow, fast = pencil.rates
    low, high = band or (0.0, BEYOND * fast)
    high = high if high < np.inf else BEYOND * max(fast, low)
    first = max(low, min(slow, high) / BEYOND)
    density = SMOOTH if pencil.kind is Kind.SYMMETRIC else RESONANT
    count = 1 + int(np.ceil(density * max(np.log10(high / first), 2)))
    return np.append(low, np.geomspace(first, high, count))


class Response:
    """H(i ω) at increasing `rates` ω [1/s]. More are added where a model resonates.

    A surrogate saves the sparse solves, and the bound on its own error is added to every error.
    """

    def __init__(
        self, pencil: Pencil, rates: Array, progress: Progress, surrogate: Surrogate | None = None
    ) -> None:
        self._whole, self._progress, self._surrogate = pencil.whole, progress, surrogate
        self.rates: Array = np.empty(0)
        self.values: Complex = np.empty((0, *pencil.feedthrough.shape), complex)
        self.gains: Array = np.empty(0)  # the largest singular value of each
        self._hardest = 0.0  # where the last model erred most
        self.add(rates)
        if not self.peak > 0:
            raise InputError("no input reaches an output, so the response is zero")

    @property
    def peak(self) -> float:
        return float(self.gains.max())

    def add(self, rates: Iterable[float]) -> int:
        """Solve at those rates [1/s] that are new, and return their number."""
        new = np.setdiff1d(list(rates), self.rates)
        if not new.size:
            return 0
        values = np.array([self._solve(rate) for rate in new])
        order = np.argsort(np.r_[self.rates, new])
        self.rates = np.r_[self.rates, new][order]
        self.values = np.concatenate([self.values, values])[order]
        self.gains = np.r_[self.gains, _norms(values)][order]
        return len(new)

    def add_resonances(self, model: StateSpace) -> int:
        """Sample each sharp pole in the band at its peak and its shoulders."""
        poles = model.poles[np.abs(model.poles.real) < SHARP * model.poles.imag]
        widths = np.abs(poles.real).clip(1e-9 * poles.imag)
        rates = (poles.imag + widths * np.array([[-1], [0], [1]])).ravel()
        gaps = np.abs(rates[:, None] - self.rates).min(axis=1)
        inside = (self.rates[0] < rates) & (rates < self.rates[-1])
        return self.add(rates[inside & (gaps > DISTINCT * np.tile(widths, 3))])

    def errors(self, model: StateSpace) -> Array:
        """Return ‖H - Hᵣ‖₂ at each frequency, as a share of the peak of ‖H‖₂."""
        doubt = 0.0 if self._surrogate is None else self._surrogate.bound
        errors = (_norms(self.values - model.response(self.rates)) + doubt) / self.peak
        self._hardest = self.rates[errors.argmax()]
        return errors

    def error(self, model: StateSpace, limit: float, goal: float = 0.0) -> float:
        """Return the largest of `errors`; above `limit`, perhaps only a lower bound of it.

        A model that seems to meet `goal` is measured again, at its resonances and its near misses.
        """
        at = [int(np.searchsorted(self.rates, self._hardest))]
        bound = float(_norms(self.values[at] - model.response(self.rates[at]))[0]) / self.peak
        error = bound if bound > limit else float(self.errors(model).max())
        if error < goal and self.add_resonances(model) + self._add_near_misses(model, goal):
            return self.error(model, limit)
        return error

    def _add_near_misses(self, model: StateSpace, goal: float) -> int:
        """Halve each wide gap beside an error that is close to the goal."""
        close = self.errors(model) > NEAR * goal
        low, high = self.rates[:-1], self.rates[1:]
        return self.add(
            np.sqrt(low * high)[(close[:-1] | close[1:]) & (high > WIDE * low) & (low > 0)]
        )

    def _solve(self, rate: float) -> Complex:
        if self._surrogate is not None:
            return np.asarray(self._surrogate.response(np.array([rate]))[0])
        self._progress("Measuring the full system", f"{rate / (2 * np.pi):.3g} Hz")
        whole = self._whole
        states = whole.factor(1j * rate)(whole.inputs.astype(complex))
        return np.asarray(whole.outputs @ states + whole.feedthrough)


def _norms(values: Complex) -> Array:
    return np.asarray(np.linalg.norm(values, 2, axis=(1, 2)))
