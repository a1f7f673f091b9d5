"""The compiled core. Variables are numbered: the states, then the random parameters."""

from collections.abc import Callable, Sequence

from ._base.system import Array, Node, Series, System
from ._engines.cubature import Cubature
from ._engines.exact_moments import ExactMoments
from ._engines.galerkin import Galerkin
from ._engines.quasi_monte_carlo import QuasiMonteCarlo

class Law:
    """The joint law of the variables in one run at one time. Immutable, and can be pickled."""

    @staticmethod
    def from_points(points: Array, weights: Array) -> Law:
        """From points of shape (variables, count)."""
    @staticmethod
    def from_arrays(arrays: dict[str, Array]) -> Law:
        """The inverse of `arrays`. Raises ModelError if they do not fit together."""
    def arrays(self) -> dict[str, Array]: ...
    @property
    def size(self) -> int: ...
    @property
    def count(self) -> int:
        """The number of its points, if it is held as points."""
    @property
    def degree(self) -> int | None:
        """The highest degree of a polynomial chaos, which holds moments to order 2*degree + 1.

        It is None for a law held as points, whose `arrays` are ``points`` and ``weights``,
        and 0 for a law held as moments.
        """
    @property
    def order(self) -> int | None:
        """For a law held as moments, their highest order. One that it lacks is NaN.

        It is 24 for a mixture of Gaussians, and None for points or a chaos.
        """
    @property
    def twin(self) -> Law | None:
        """The same law from other rounding and coarser steps, if its engine gave one."""
    def spread(self, variables: Sequence[int], budget: float) -> Law:
        """A law held as moments, as about `budget` points of Gaussians in those variables."""
    def central_moment(self, factors: Sequence[int]) -> float: ...
    def explained_variances(self, variable: int, given: int) -> Array:
        """The variance of E[variable | given] by ever richer projections, in the first row.

        The second has the share of the rest that each would explain by chance.
        """
    def shares(self) -> Array:
        """The probability of being alive, then that of each absorbing boundary."""
    def fluxes(self) -> Array:
        """The rate of absorption at each absorbing boundary."""
    def losses(self) -> Array:
        """In the last law of a sampled run, what each group lost at each boundary in each step."""
    def sums(self) -> Array:
        """For each watched f: E[f; alive], E[|f|; alive], and the same two for the absorbed."""
    def survivors(self) -> Law:
        """The law given survival. If nothing has survived, it is the law itself."""
    def means(self) -> Array: ...
    def variances(self) -> Array: ...
    def covariance(self) -> Array: ...
    def moment(self, factors: Sequence[int]) -> float:
        """The raw moment, to order 24. The factors ``(0, 0, 1)`` stand for u**2 * v."""
    def cumulant(self, factors: Sequence[int]) -> float: ...
    def rule(self, tape: Sequence[Node], t: float, nodes: int) -> tuple[Array, Array]:
        """Increasing nodes and their weights: a Gauss rule for the last node of the tape.

        It has at most min(nodes, 64) points. Those of a chaos mean little beyond degree + 1.
        """
    def explained_variance(self, variable: int, given: int, degree: int) -> float:
        """The variance of E[variable | given], by projection on polynomials up to `degree`."""

class Equations:
    def __init__(self, system: System) -> None: ...

class Setup:
    """The start is `offset` plus, for each source, its (variable, coordinate, weight) loadings.

    Long computations call `poll` a few times a second, and stop if it raises.
    """

    def __init__(
        self,
        equations: Equations,
        offset: Sequence[float],
        sources: Sequence[tuple[Law, Sequence[tuple[int, int, float]]]],
        time: float,
        threads: int,
        poll: Callable[[], None],
    ) -> None: ...
    width: float
    """About the largest standard deviation of the logarithm of a skewed source."""

class Survey:
    def __init__(self, setup: Setup, end: float) -> None: ...
    random_variables: int
    random_inputs: int
    noises: int
    additive: bool
    commuting: bool
    polynomial: bool
    linear_drift: bool
    linear: bool
    smooth: bool
    guarded: bool
    timed: bool
    times: list[float]
    rates: list[float]
    renewal: float
    fastest: float
    followers: int
    jumps: bool
    landmarks: list[float]

class MultiIndexSet:
    def __init__(self, dimension: int, degree: int, limits: Sequence[int]) -> None: ...

class Engine:
    def advance(self, t: float) -> None: ...
    def advance_through(self, times: Sequence[float], most_work: float) -> None:
        """It stops early once `work` is past `most_work`."""
    def law(self) -> Law: ...
    time: float
    work: float
    blind: float
    """A bound on the relative error so far that no comparison of its runs would show."""
    excursion: float
    complaint: str
    note: str
    """A sentence for the report, or the empty string."""

class GalerkinEngine(Engine):
    def __init__(self, setup: Setup, method: Galerkin) -> None: ...
    def open_interval(self, end: float) -> None: ...
    def evolve(self, t: float) -> None: ...
    def find_directions(self) -> int: ...
    def orthogonalise(self, indices: MultiIndexSet, route: str) -> None: ...
    discarded: float

class ClosureSurvey:
    def __init__(self, setup: Setup, order: int, times: Sequence[float]) -> None: ...
    closes: bool
    fewest_nodes: list[int]
    """For each random parameter. It is 0 where no rule follows the equations."""
    cost: float
    bytes: float

def exact_moments(setup: Setup, method: ExactMoments) -> Engine: ...
def cubature(setup: Setup, method: Cubature, times: Sequence[float]) -> Engine: ...
def sampler(setup: Setup, paths: int, seed: int) -> Engine: ...
def quasi_sampler(
    setup: Setup, method: QuasiMonteCarlo, mesh: Sequence[float], times: Sequence[float]
) -> Engine: ...
def graded_mesh(setup: Setup, mesh: Sequence[float]) -> list[float]: ...
def with_fluxes(law: Law, fluxes: Array) -> Law: ...
def group_tallies(law: Law, groups: int) -> list[Array]: ...
def group_of(law: Law, group: int, groups: int) -> Law:
    """One of equal parts of a law's points."""

def group_moments(law: Law, groups: int) -> Array:
    """A row for each part: the means, then the upper triangle of the covariance."""

def mass_beyond(law: Law, variable: int, mark: float) -> float:
    """The weight of the points further from the mean than `mark`, on the same side."""

def tails(law: Law) -> Array:
    """For each variable, the largest share of its variance in one point, and its tail index."""

def scouts(
    setup: Setup,
    mesh: Sequence[float],
    times: Sequence[float],
    paths: int,
    heat: float,
    most_work: float,
    substep: float = ...,
    zooms: Sequence[int] = ...,
    bridge_heat: float = ...,
) -> tuple[list[Array], list[float]]:
    """Widened paths at each time, and the work. Below the variables, each kink has two rows."""

def with_watched(law: Law, equations: Equations, t: float) -> Law:
    """The law with its `sums`, from its points or as a normal law, if its engine gave none."""

def kink_sides(setup: Setup, law: Law, t: float) -> Array:
    """The probabilities that each kink's argument is negative, and that it is positive."""

def stops(setup: Setup, end: float, dt: float) -> list[float]:
    """The kinks and jumps in t, and more times where the forcing needs steps shorter than `dt`."""

def evaluate(
    tape: Sequence[Node], points: Array, t: float, roots: Sequence[int], tables: Sequence[Series]
) -> Array: ...
def summed_cells(
    places: Array, masses: Array, densities: Array, doubts: Array, cuts: Array, probes: Array
) -> tuple[Array, Array, Array]: ...
def simd_level() -> str:
    """The kernels in use: portable, avx2 or avx512."""

class Passage:
    """The part of a model that decides its exits. A table of logarithms has a row for each exit,
    with its probability and the mean and the variance of its time.
    """

    def __init__(self, setup: Setup) -> None: ...
    states: list[int]
    read: list[int]
    """The states, and the other variables that they or their levels read."""
    timed: bool
    rough: bool
    quiet: bool
    """Whether it has neither noise nor a reflecting boundary."""
    def is_steady(self, since: float, until: float) -> bool:
        """Whether the forcing keeps for ever within the bounds that it has in this stretch."""
    def on_line(self, sheets: Array, shifts: Array, level: int) -> tuple[Array, list[int]]:
        """A table for each row of values and each shift of the one state, and each row's doubts."""
    def in_flight(self, sheets: Array, level: int) -> Array:
        """For a quiet model: a table for each row of values."""

class PassageSurface:
    def __init__(
        self,
        passage: Passage,
        values: Sequence[float],
        starts: Array,
        weights: Sequence[float],
        negligible: float,
    ) -> None: ...
    at_once: list[float]
    doubts: int
    def exits(self, count: int, cut: bool) -> Array: ...

class GridFit:
    def __init__(self, setup: Setup) -> None: ...
    state: int
    second: int
    plain: bool
    rate: float
    ruled: list[int]
    groups: int

def fokker_planck(
    setup: Setup,
    resolution: int,
    nodes: Sequence[int],
    moments: int,
    times: Sequence[float],
    faint: float,
) -> Engine: ...

class Terms:
    """The drift in Ito's sense. The first `states` variables are states."""

    def __init__(self, equations: Equations, states: int) -> None: ...
    is_affine: bool
    velocities: list[int]
    """The states that are the rate of change of another, so that their spectra vanish at zero."""
    def drift(self, points: Array) -> Array: ...
    def slopes(self, point: Sequence[float]) -> Array: ...

def relaxed(setup: Setup, a: Array, rows: Array, lags: Sequence[float]) -> Array:
    """rows @ exp(lag a) for each lag, one below the other."""

def stabilised(setup: Setup, a: Array) -> Array:
    """With the signs of its growing eigenvalues reversed."""

def powers(setup: Setup, a: Array, b: Array, form: Array, omega: Sequence[float]) -> Array:
    """With X = (i omega - a)^-1 b: the diagonal of X X*, or X* form X if `form` is not empty."""

def source_rule(law: Law, nodes: int) -> tuple[Array, Array]: ...

class Chain:
    def __init__(
        self, setup: Setup, places: Sequence[float], weights: Sequence[float], leak: float
    ) -> None: ...
    links: int
    def cut(self, cuts: int) -> None: ...
    def law(self) -> tuple[Array, Array]: ...
    def covariance(self, lags: Sequence[float]) -> list[float]: ...
    def spectrum(self, omega: Sequence[float]) -> list[float]: ...

class Reduction:
    def __init__(
        self,
        setup: Setup,
        nodes: Sequence[Sequence[float]],
        edges: Sequence[Sequence[int]],
        fields: Array,
    ) -> None: ...
    unsettled: float
    def weights(self) -> Array: ...
    def begin(self) -> None: ...
    def add_pole(self, pole: float) -> None: ...
    def extend(self, count: int) -> None: ...
    def reduced(self, state: int) -> tuple[Array, Array, Array, float]:
        """The generator, the outputs, the form and the length."""

class Stretch:
    def __init__(self, step: float, steps: int, key: int, is_coarse: bool) -> None: ...

class Roamer:
    """Its records give the last points, then each block's means, then each block's sums."""

    def __init__(self, setup: Setup) -> None: ...
    work: float
    def move(self, points: Array, stretch: Stretch) -> Array: ...
    def products(
        self,
        points: Array,
        stretch: Stretch,
        centre: Sequence[float],
        lags: Sequence[float],
        stride: int,
    ) -> tuple[Array, Array, Array]: ...
    def periodograms(
        self, points: Array, stretch: Stretch, centre: Sequence[float], taper: Sequence[float]
    ) -> tuple[Array, Array, Array]: ...
