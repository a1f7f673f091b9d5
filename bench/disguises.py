"""Hard blocks put together and disguised, in ways that keep their truth known.

A change of variables, a rotation of two independent blocks into each other, and extra states that
the model drives all take it away from the engines that would otherwise solve it exactly.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.random import Generator

from .truth import forced, rough, tails
from .truth.block import Block, Marginal, between, pick, point
from .truth.families import log_between
from .truth.laws import Start, Statistics, cloud_statistics

HARD_FAMILIES: dict[str, tuple[float, Callable[[Generator, float], Block]]] = {
    "forced": (0.34, forced.forced),
    "noisy_phase": (0.05, forced.noisy_phase),
    "singular": (0.05, forced.singular),
    "wide": (0.15, tails.wide),
    "rare_input": (0.07, tails.rare_input),
    "fold": (0.05, tails.fold),
    "rare_well": (0.05, tails.rare_well),
    "exposure": (0.06, tails.exposure),
    "edge": (0.11, rough.edge),
    "friction": (0.02, rough.friction),
    "two_scales": (0.05, rough.two_scales),
}
"""Each family's share of the hard models, and its generator."""


@dataclass
class Assembly:
    """Blocks side by side, with the linear map from their observed states to the model's."""

    blocks: list[Block] = field(default_factory=list)
    features: list[str] = field(default_factory=list)
    shorthands: dict[str, str] = field(default_factory=dict)
    equations: dict[str, dict[str, str]] = field(default_factory=dict)
    starts: dict[str, Start] = field(default_factory=dict)
    parameters: dict[str, Start] = field(default_factory=dict)
    tables: dict[str, dict[str, Any]] = field(default_factory=dict)
    observed: list[str] = field(default_factory=list)
    mixing: Any = None
    clock: float = 1.0

    def add(self, block: Block) -> None:
        self.blocks.append(block)
        label = str(len(self.blocks))

        def labelled(item: Any) -> Any:
            if isinstance(item, dict):
                return {labelled(key): labelled(value) for key, value in item.items()}
            return item.replace("@", label) if isinstance(item, str) else item

        self.features += block.features
        self.equations |= labelled(block.equations)
        self.starts |= labelled(block.starts)
        self.parameters |= labelled(block.parameters)
        self.tables |= labelled(block.tables)
        self.observed.append(f"x{label}")

    def statistics(self, times: Sequence[float], fine: bool) -> list[Statistics]:
        """Of the observed states. Higher cumulants that are not known are NaN."""
        return [self._statistics_at(t, fine) for t in times]

    def _statistics_at(self, t: float, fine: bool) -> Statistics:
        parts = []
        for law in (block.law(t, fine) for block in self.blocks):
            s = cloud_statistics(law.points[None], law.weights)
            higher = [s.third[0], s.fourth[0]] if law.whole else [np.nan] * 2
            parts.append([s.mean[0], s.cov[0, 0], *higher])
        mean, variance, third, fourth = np.transpose(parts)
        m = self.mixing
        return Statistics(m @ mean, (m * variance) @ m.T, m**3 @ third, m**4 @ fourth)

    def text(self) -> str:
        lines = []
        for name, terms in self.equations.items():
            parts = []
            for step, rate in terms.items():
                unit = self.clock if step == "dt" else self.clock**0.5
                parts.append(f"({rate}){'' if unit == 1 else f'/{unit}'} {step}")
            lines.append(f"d{name} = {' + '.join(parts)}")
        shorthands = {"s": "t" if self.clock == 1 else f"t/{self.clock}"} | self.shorthands
        return "\n".join([*(f"{name} = {text}" for name, text in shorthands.items()), *lines])


def assemble(rng: Generator, family: str, end: float) -> Assembly:
    """A block of a family, perhaps with a second of any family, in a random disguise."""
    shares = [share for share, _ in HARD_FAMILIES.values()]
    second = str(rng.choice(list(HARD_FAMILIES), p=shares))
    model = Assembly()
    for name in [family, second][: 1 + (rng.random() < 0.25)]:
        block = HARD_FAMILIES[name][1](rng, end)
        model.add(_curved(rng, block, end) if rng.random() < 0.4 else block)
    model.mixing = np.eye(len(model.blocks))
    fixed = all(model.starts[name].law == "Point" for name in model.observed)
    if len(model.blocks) == 2:
        model.features.append("two blocks")
        if fixed and all(block.domain != "edged" for block in model.blocks):
            angle = rng.uniform(0.2, 1.3)
            cos, sin = np.cos(angle), np.sin(angle)
            _map_linearly(model, np.array([[cos, -sin], [sin, cos]]), "mixed")
    elif fixed and rng.random() < 0.3:
        _map_linearly(model, np.array([[log_between(rng, 1e-9, 1e9)]]), "odd units")
    if rng.random() < 0.3:
        _embed(model, end)
    if model.parameters and rng.random() < 0.2:
        model.features.append("parameter as state")
        model.equations |= {name: {"dt": "0"} for name in model.parameters}
        model.starts, model.parameters = model.starts | model.parameters, {}
    if rng.random() < 0.3:
        model.features.append("odd time")
        model.clock = log_between(rng, 1e-6, 1e6)
    return model


def _curved(rng: Generator, block: Block, end: float) -> Block:
    """The block in the variable y = F(x), by Itô's formula, if its whole law is known."""
    if block.domain == "edged" or block.starts["x@"].law != "Point":
        return block
    if not block.law(end, False).whole:
        return block
    c = between(rng, 0.2, 0.7)
    # Each chart has F, then its inverse, F' and F'' in terms of y.
    charts = [
        (lambda x: np.exp(c * x), f"log(x@)/{c}", f"{c}*x@", f"{c}^2*x@"),
        (lambda x: np.sinh(c * x), f"asinh(x@)/{c}", f"{c}*sqrt(1 + x@^2)", f"{c}^2*x@"),
        (np.arcsinh, "sinh(x@)", "1/cosh(x@)", "-tanh(x@)/cosh(x@)^2"),
    ]
    if block.domain == "positive":
        charts = [(np.log, "exp(x@)", "exp(-x@)", "-exp(-2*x@)"), charts[2]]
    elif np.abs(block.law(end, False).points).max() > 12:
        charts = charts[2:]  # An exponential of a large state would be all tail.
    forward, inverse, slope, bend = pick(rng, *charts)
    equations = {
        name: {step: rate.replace("x@", f"({inverse})") for step, rate in terms.items()}
        for name, terms in block.equations.items()
    }
    own = equations["x@"]
    equations["x@"] = {step: f"({slope})*({rate})" for step, rate in own.items()}
    for step in own.keys() - {"dt"}:
        equations["x@"]["dt"] += f" + ({bend})*({own[step]})^2/2"

    def law(t: float, fine: bool) -> Marginal:
        plain = block.law(t, fine)
        return Marginal(forward(plain.points), plain.weights)

    starts = block.starts | {"x@": point(forward(block.starts["x@"].a))}
    features = [*block.features, "change of variables"]
    return replace(block, features=features, equations=equations, starts=starts, law=law)


def _map_linearly(model: Assembly, matrix: Any, feature: str) -> None:
    """Make ``matrix @ observed`` the states, and the old ones shorthands."""
    old, new = model.observed, ["u", "v"][: len(matrix)]
    equations = [model.equations.pop(name) for name in old]
    starts = matrix @ [model.starts.pop(name).a for name in old]
    for name, row in zip(old, np.linalg.inv(matrix), strict=True):
        model.shorthands[name] = " + ".join(f"({c})*{y}" for c, y in zip(row, new, strict=True))
    for name, row, start in zip(new, matrix, starts, strict=True):
        terms: dict[str, list[str]] = {}
        for c, equation in zip(row, equations, strict=True):
            for step, rate in equation.items():
                terms.setdefault(step, []).append(f"({c})*({rate})")
        model.equations[name] = {step: " + ".join(parts) for step, parts in terms.items()}
        model.starts[name] = point(start)
    model.observed, model.mixing = new, matrix
    model.features.append(feature)


def _embed(model: Assembly, end: float) -> None:
    """Add two nonlinear states that the model drives, and that do not act on it."""
    rate = 4 / end
    for name, drive in (("q1", "tanh(x1)"), ("q2", "q1")):
        drift = f"{rate}*({drive} - {name} - {name}^3)"
        model.equations[name] = {"dt": drift, f"dW_{name}": f"{rate**0.5 / 2}"}
        model.starts[name] = point(0)
    model.features.append("embedded")
