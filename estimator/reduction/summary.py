"""A model's report, in a few lines."""

from collections.abc import Mapping
from typing import Any

from estimator.reduction.checks import Errors
from estimator.reduction.methods import METHODS
from estimator.reduction.parametric import CHECKED_FLOWS
from estimator.reduction.solvers.choice import describe_solver

EQUATIONS = {"lyapunov": "Lyapunov", "dual": "Dual", "riccati": "Riccati"}
_REFERENCES = {"network": "the full network", "fine": "the Krylov model"} | {
    name: f"the full network at {flow:g} times the flow" for name, flow in CHECKED_FLOWS.items()
}


def summarise(report: Mapping[str, Any]) -> str:
    chosen = "as asked" if report["tolerance"] is None else _aim(report)
    power = (
        "guessed from the chip"
        if (source := report["workload"]) == "guessed"
        else f"from the {source}"
    )
    grouping = report.get("grouping")
    order = (grouping or report)["order"]
    rows = [
        ("Network", f"{report['unknowns']:,} unknowns of degree {report['degree']}"),
        ("Model", f"order {order} {chosen}, by {report['method']}"),
        ("Power", f"{power}, in steps of {report['interval']:g} s"),
    ]
    if grouping:
        rows.insert(1, ("Groups", f"{grouping['groups']}, of {grouping['blocks']:,} blocks"))
    if report.get("mesh_error") is not None:
        rows.insert(1, ("Mesh", f"refined to an estimated error of {report['mesh_error']:.2g} K"))
    elif (share := report.get("rise_error")) is not None:
        rows.insert(1, ("Mesh", f"an estimated error of up to {share:.1%} of a block's rise"))
    if "conductivity" in report:
        rows += _operating_point(report["conductivity"])
    rows += _method(report, order)
    if inside := report["errors"].get("window"):
        rows.append(("Error", f"{_both(inside)}, inside the window ({inside['rise']:.1f} K rise)"))
    rows += [
        ("Error", _errors(report["errors"][name], reference))
        for name, reference in _REFERENCES.items()
        if name in report["errors"]
    ]
    if grouping:
        rows += _ungrouped(grouping, report["order"])
    work = f"{report['factorisations']} factorisations and {report['solves']:,} solves"
    rows.append(("Time", f"{report['seconds']:.1f} s; the reduction took {work}"))
    return "\n".join(f"{label:<10}{text}" for label, text in rows)


def _aim(report: Mapping[str, Any]) -> str:
    errors, tolerance = report["errors"], report["tolerance"]
    tested = [errors["window"]] if "window" in errors else errors.values()
    met = all(Errors(each["blocks"], each["map"]).tolerance <= tolerance for each in tested)
    where = " inside the window" if "window" in errors else ""
    return f"{'for' if met else 'short of'} {tolerance:g} K{where}"


def _operating_point(taken: Mapping[str, Any]) -> list[tuple[str, str]]:
    factors = "{:.2f} to {:.2f} times the stated".format(*taken["factors"])
    point = "{:.3g} W, with blocks at {:.0f} to {:.0f} °C".format(taken["power"], *taken["blocks"])
    cost = f"{10 * taken['slope']:.2g} K at that power, for each 10 K that the chip is hotter"
    return [
        ("Materials", f"conductivity {factors}, as at {point}"),
        ("", f"the model is too cool by about {cost}"),
    ]


def _method(report: Mapping[str, Any], order: int) -> list[tuple[str, str]]:
    """Return the rows for whatever the method has reported."""
    rows = []
    if "window" in report:
        low, high = report["window"]
        rows.append(("Window", f"{low:.3g} to {high:.3g} {METHODS[report['method']].window_unit}"))
    if "points" in report:
        rows.append(("Points", ", ".join(f"{point:.3g}" for point in report["points"]) + " 1/s"))
    if "solver" in report:
        rows.append(("Solver", describe_solver(report["solver"])))
    rows += [(label, _equation(report[key])) for key, label in EQUATIONS.items() if key in report]
    if "participation" in report:
        factors = report["participation"]
        shares = (f"{x[min(order, len(x)) - 1] / max(x):.1e} in {k}" for k, x in factors.items())
        rows.append(
            ("Vectors", f"the last one's participation is {', '.join(shares)}, of the largest")
        )
    if "error_bounds" in report:
        bound = report["error_bounds"][order - 1]
        rows.append(("Bound", f"{bound:.3g} K at any frequency, for inputs of typical size"))
    return rows


def _ungrouped(grouping: Mapping[str, Any], order: int) -> list[tuple[str, str]]:
    median, worst = grouping["unmetered"]["median"], grouping["unmetered"]["worst"]
    return [
        (
            "Blocks",
            f"order {order:,} with each block's own power, in steps of {grouping['interval']:g} s",
        ),
        ("Error", _errors(grouping["errors"], _REFERENCES["network"])),
        (
            "Tracking",
            f"without block power, the split within groups leaves a standard deviation of"
            f" {median:.2f} K on the median block, {worst:.2f} K on the worst",
        ),
    ]


def _equation(solved: Mapping[str, Any]) -> str:
    newton = f", {len(solved['newton']) - 1} Newton steps" if "newton" in solved else ""
    return (
        f"residual {solved['residual']:.1e} at rank {solved['rank']},"
        f" after {solved['sweeps']} sweeps{newton}"
    )


def _both(errors: Mapping[str, float]) -> str:
    return f"{errors['blocks']:.3f} K on blocks, {errors['map']:.3f} K on the map"


def _errors(errors: Mapping[str, float], reference: str) -> str:
    return (
        f"{_both(errors)}, against"
        f" {reference} ({errors['steps']} steps, {errors['rise']:.1f} K rise)"
    )
