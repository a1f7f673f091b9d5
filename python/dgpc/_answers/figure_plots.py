"""Plots of first passages, autocovariances and spectra."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._statistics.figures import Figures
from .drawing import SHOWN, WIDE, axes, curve, is_geometric, legend, log_curves, text
from .figures import place

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_passage(figures: Figures, names: Sequence[str], ax: Axes | None) -> Axes:
    known = figures.model.system.exits
    entries = [1 + place(name, known, "an absorbing boundary") for name in names or known]
    chances, means, variances = (figures.values[k][entries] for k in ("probability", "mean", "var"))
    doubts = figures.errors["probability"][entries] + figures.errors["mean"][entries]
    ax = axes(ax)
    for name, chance, mean, var, doubt in zip(
        names or known, chances, means, variances, doubts, strict=True
    ):
        label = f"{text(name)}: probability {chance:.3g}"
        if math.isfinite(mean):
            label += f", mean time {mean:.3g}" + " (unresolved)" * math.isinf(doubt)
            sd = math.sqrt(max(var, 0)) if math.isfinite(var) else 0.0
            reach = [[min(sd, mean)], [sd]]  # No time is negative.
            face = "none" if math.isinf(doubt) else None
            ax.errorbar([mean], [chance], xerr=reach, fmt="o", mfc=face, capsize=3, label=label)
        else:
            why = "never reached" if chance == 0 else "mean time unresolved"
            why = "infinite mean time" if math.isinf(mean) and math.isfinite(doubt) else why
            ax.axhline(chance, linestyle="--", color="0.5", label=f"{label}, {why}")
    if 0 < WIDE * chances.min() < chances.max():
        ax.set_yscale("log")
    else:
        ax.set_ylim(-0.03, 1.05)
    ax.set_xlim(left=0)
    ax.set_xlabel("time until absorption: mean ± standard deviation")
    ax.set_ylabel("probability")
    legend(ax)
    return ax


def plot_autocovariance(
    figures: Figures, names: Sequence[str | tuple[str, str]], ax: Axes | None
) -> Axes:
    states, order = figures.model.names, np.argsort(figures.axis)
    pairs = [
        tuple(name) if isinstance(name, tuple | list) and len(name) == 2 else (name, name)
        for name in names or states[:SHOWN]
    ]
    numbers = [[place(name, states, "a state") for name in pair] for pair in pairs]
    ax, lags = axes(ax), figures.axis[order]
    for i, j in numbers:
        label = states[i] if i == j else f"{states[i]}, then {states[j]}"
        curve(ax, label, lags, *(x["cov"][order, i, j] for x in (figures.values, figures.errors)))
    ax.axhline(0, color="0.7", linewidth=0.6, zorder=0)
    if is_geometric(lags):
        ax.set_xscale("log", nonpositive="mask")
    ax.set_xlabel("lag")
    when = (
        "stationary autocovariance" if figures.t is None else f"covariance with t = {figures.t:g}"
    )
    ax.set_ylabel(when)
    legend(ax)
    return ax


def plot_spectrum(figures: Figures, names: Sequence[str], ax: Axes | None) -> Axes:
    states, order = figures.model.names, np.argsort(figures.axis)
    numbers = [place(name, states, "a state") for name in names or states[:SHOWN]]
    values, errors = (x["psd"][order][:, numbers].T for x in (figures.values, figures.errors))
    ax, omega = axes(ax), figures.axis[order]
    curves = {states[i]: pair for i, *pair in zip(numbers, values, errors, strict=True)}
    # A value that its error does not tell from zero would stretch the axis without end.
    sure = values[(values > 0) & ((values > errors) | np.isinf(errors)) & np.isfinite(values)]
    if sure.size:
        log_curves(ax, omega, curves, sure.min() / 2)
    else:
        for name, (value, error) in curves.items():
            curve(ax, name, omega, value, error)
    if is_geometric(omega):
        ax.set_xscale("log", nonpositive="mask")
    ax.set_xlabel("angular frequency ω")
    ax.set_ylabel("power spectral density")
    legend(ax)
    return ax
