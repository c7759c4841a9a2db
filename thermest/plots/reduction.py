"""What `build` draws from a model's report: convergence, and what the order leaves out."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from estimator.arrays import Array
from estimator.reduction.checks import MAP_ALLOWANCE
from estimator.reduction.parametric import CHECKED_FLOWS
from estimator.reduction.summary import EQUATIONS
from thermest.plots.page import COLOURS, page

Report = Mapping[str, Any]

TESTS = {
    "network": "Against the full network",
    "fine": "Against the Krylov model",
    "window": "Inside the window",
} | {name: f"At {flow:g} times the flow" for name, flow in CHECKED_FLOWS.items()}
SHOWN = 3  # times the model's order


def plot_build(report: Report, path: Path | None) -> Figure:
    """A panel for each thing that the method has reported."""
    needs = {_sweeps: "lyapunov", _newton: "riccati", _truncation: "singular_values"}
    panels = [draw for draw, key in needs.items() if key in report] + [_errors]
    rows = 2 if len(panels) == 4 else 1
    with page(path, 7 if rows == 2 else 4) as figure:
        figure.suptitle(
            f"From {report['unknowns']:,} unknowns to order {report['order']},"
            f" by {report['method']}"
        )
        for index, draw in enumerate(panels, 1):
            axes = figure.add_subplot(rows, len(panels) // rows, index)
            draw(axes, report)
            axes.grid(axis="y", alpha=0.3)
            axes.set_axisbelow(True)
    return figure


def _sweeps(axes: Axes, report: Report) -> None:
    start = 0  # each equation goes on with the space that the last one left
    for name, colour in zip((key for key in EQUATIONS if key in report), COLOURS, strict=False):
        history = report[name]["history"]
        axes.semilogy(start + np.arange(len(history)), history, "o-", c=colour, label=name.title())
        start += len(history) - 1
    axes.set(title="Convergence on the Krylov space", xlabel="Sweep", ylabel="Relative residual")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend()


def _newton(axes: Axes, report: Report) -> None:
    axes.semilogy(report["riccati"]["newton"], "o-", c=COLOURS[1])
    axes.set(title="Newton's method for Riccati", xlabel="Step", ylabel="Relative residual")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def _truncation(axes: Axes, report: Report) -> None:
    values, order = np.array(report["singular_values"]), report.get("grouping", report)["order"]
    shown = max(1, min(len(values) - 1, max(SHOWN * order, 20)))
    orders = np.arange(1, shown + 1)
    axes.semilogy(orders, values[:shown], c=COLOURS[0], label="Singular value")
    if "riccati" in report:
        bound = _relative_bound(values)[:shown]
        axes.semilogy(orders, bound, c=COLOURS[5], label="Relative error bound of bst-plain")
        axes.set_ylim(values[:shown].min(initial=1) / 3, 100)
    if "error_bounds" in report:
        axes.semilogy(orders, report["error_bounds"][:shown], c=COLOURS[5], label="Error bound, K")
    axes.axvline(order, c="k", ls=":", label="This model's order")
    axes.set(title="Truncation against order", xlabel="Order")
    axes.legend()


def _relative_bound(values: Array) -> Array:
    """With r balanced states, the relative H∞ error is below ∏ (1 + σ)/(1 - σ) - 1 over the rest.

    This holds for the two-sided projection, with the outputs' noise. `bst` only shares its states.
    """
    tails = np.cumsum(2 * np.arctanh(values.clip(0, 1 - 1e-12)[::-1]))[::-1]
    return np.asarray(np.expm1(np.append(tails[1:], 0).clip(max=100)))


def _errors(axes: Axes, report: Report) -> None:
    width = 0.7 / len(report["errors"])
    for index, (name, errors) in enumerate(report["errors"].items()):
        places, heights = (
            np.arange(2) + width * (index + 0.5) - 0.35,
            [errors["blocks"], errors["map"]],
        )
        axes.bar_label(
            axes.bar(places, heights, 0.94 * width, color=COLOURS[index], label=TESTS[name]),
            fmt="%.2g",
        )
    if report["tolerance"] is not None:
        allowed = report["tolerance"] * np.array([1, MAP_ALLOWANCE])
        axes.hlines(allowed, [-0.4, 0.6], [0.4, 1.4], "k", "dashed", label="Tolerance")
    axes.set_xticks([0, 1], ["Blocks", "Map and sensors"])
    axes.set(title="Measured error at this order", ylabel="Largest error, K")
    axes.margins(y=0.3)
    axes.legend(loc="upper left")
