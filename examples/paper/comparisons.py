"""The paper's seven examples. Each yields its figures and tables, named as files."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from matplotlib.figure import Figure

import dgpc
import panels
from runs import Example, Method, as_in_paper, hermite, label
from truths import cumulant

Outputs = Iterator[tuple[str, Figure | str]]


def _compared(
    title: str, example: Example, methods: Sequence[Method], rows: int = 1
) -> tuple[Figure, Sequence[panels.Row], list[dgpc.Solution]]:
    figure, axes = panels.grid(title, rows)
    solutions = [example.solve(method) for method in methods]
    panels.second_order(axes[0], example, solutions)
    return figure, axes, solutions


def _table(example: Example, solutions: Sequence[dgpc.Solution]) -> str:
    orders, moments = range(1, 7), example.truth(np.array([example.t_end]))
    rows = {label(sol.method): [sol.cumulant(v=n)[-1] for n in orders] for sol in solutions}
    rows["truth"] = [cumulant(moments, n)[0] for n in orders]
    cells = [[f"{example.name} at t = {example.t_end:g}", *(f"κ{n}" for n in orders)]]
    cells += [[name, *(f"{x:.4g}" for x in values)] for name, values in rows.items()]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    return "".join(f"| {' | '.join(map(str.ljust, row, widths))} |\n" for row in cells)


def _with_cumulants(title: str, example: Example, methods: Sequence[Method]) -> Outputs:
    figure, axes, solutions = _compared(title, example, methods, rows=2)
    panels.higher_cumulants(axes[1], example, solutions)
    yield f"{example.name}.png", figure
    yield f"{example.name}.md", _table(example, solutions)


def ou() -> Outputs:
    methods: list[Method] = [hermite(8, 1), *(as_in_paper(0.2, K, 1, 1) for K in (4, 6, 8))]
    figure, axes, _ = _compared("1. Ornstein-Uhlenbeck process", Example("ou", 3), methods, rows=2)
    few, many = [2, 4, 6, 8], [8, 16, 32, 64]
    for t, (left, right) in [(3, axes[1][:2]), (15, axes[1][2:])]:
        errors = Example("ou", t).final_errors([as_in_paper(0.2, K, 1, 1) for K in few])
        panels.convergence(left, few, errors, f"DgPC at t = {t}")
        errors = Example("ou", t).final_errors([hermite(K, 1) for K in many])
        panels.convergence(right, many, errors, f"Hermite PC at t = {t}")
    yield "ou.png", figure


def cubic() -> Outputs:
    methods: list[Method] = [hermite(8, 3), *(as_in_paper(0.25, 5, N, 4) for N in (1, 2, 3))]
    methods += [as_in_paper(0.05, 5, 3, 4), dgpc.Galerkin(0.01, state_degree=12)]
    return _with_cumulants("2. Cubic damping", Example("cubic", 4), methods)


def random_damping() -> Outputs:
    methods: list[Method] = [hermite(6, 3), *(as_in_paper(0.2, 4, N, 4) for N in (1, 2, 3))]
    return _with_cumulants("3. Random damping", Example("random_damping", 8), methods)


def squared_noise() -> Outputs:
    methods: list[Method] = [hermite(16, 2), *(as_in_paper(dt, 5, 2, 2) for dt in (0.5, 0.3, 0.1))]
    title = "4. Forcing by the square of a Wiener process"
    yield "squared_noise.png", _compared(title, Example("squared_noise", 3), methods)[0]


def intermittent() -> Outputs:
    methods: list[Method] = [hermite(4, 2), hermite(8, 2)]
    methods += [as_in_paper(0.1, 2, degree, degree) for degree in (1, 2, 3)]
    yield "intermittent.png", _compared("5. Intermittency", Example("intermittent", 8), methods)[0]


def bursts() -> Outputs:
    example = Example("bursts", 10)
    methods: list[Method] = [hermite(4, 2), *(as_in_paper(0.1, 2, n, n) for n in (1, 2, 3))]
    methods.append(dgpc.Galerkin(0.05, state_degree=8))
    figure, _, solutions = _compared("6. Bursts", example, methods)
    yield "bursts.png", figure

    figure, (row,) = panels.grid("6. Bursts: the variance of u at t = 10, with K=2 Δt=0.1", 1, 2)
    for ax, restart, highest in [(row[0], "moments", 3), (row[1], "lanczos", 6)]:
        degrees = range(1, highest + 1)
        for N, style in [(1, "s-"), (2, "o-"), (3, "x--")]:
            errors = example.final_errors([as_in_paper(0.1, 2, N, L, restart) for L in degrees])
            ax.semilogy(degrees, errors, style, fillstyle="none", label=f"N={N}")
        ax.set(title=f'restart="{restart}"', xlabel="L", xticks=degrees)
    row[1].sharey(row[0])
    row[1].autoscale()
    row[0].set(ylabel="relative error")
    row[0].legend()
    yield "bursts_convergence.png", figure

    t, title = example.times(0.05), "6. Bursts: joint cumulants of u and v"
    figure = panels.joint_cumulants(title, solutions[3], t, example.truth(t), known=6)
    yield "bursts_cumulants.png", figure


def coupled() -> Outputs:
    early = Example("coupled", 2)
    methods: list[Method] = [hermite(2, 3), *(as_in_paper(0.1, 2, n, n) for n in (1, 2, 3))]
    yield "coupled.png", _compared("7. Bursts with feedback", early, methods)[0]

    sol = Example("coupled", 10).solve(methods[-1])
    t, title = early.times(0.05), "7. Bursts with feedback: joint cumulants of u and v"
    yield "coupled_cumulants.png", panels.joint_cumulants(title, sol, t, early.truth(t), known=4)


COMPARISONS: dict[str, Callable[[], Outputs]] = {
    run.__name__: run
    for run in (ou, cubic, random_damping, squared_noise, intermittent, bursts, coupled)
}
