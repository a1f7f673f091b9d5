"""Times the spectrum of a Duffing oscillator, beside Welch's estimate from compiled paths.

    python -m bench.spectrum [--rtol 1e-4] [--steps 2e7]

Both run on one core. Compilation is not timed. The exit status is 1 if dgpc is out by more than its
estimated error.
"""

import argparse
import math
import sys
import time

import numba
import numpy as np
from scipy import signal, sparse
from scipy.sparse.linalg import spsolve

import dgpc

EQUATIONS = "dx = v dt\ndv = (-x - x^3 - 0.5*v) dt + dW"
OMEGA = np.array([0.2, 1.0, 1.6, 4.0])
DAMPING = 0.5


def truth(degree=120, modes=90):
    """By Galerkin's method in the orthonormal polynomials of the stationary law.

    That law is exp(-v²/2 - U(x)) with U = x²/2 + x⁴/4. Its polynomials in x obey
    x p[k] = b[k+1] p[k+1] + b[k] p[k-1], and their derivatives are the upper triangle of U'(x).
    """
    x = np.linspace(-9, 9, 6001)
    root = np.exp(-(x**2) / 4 - x**4 / 8)
    before, now, b = 0 * x, root / np.linalg.norm(root), [0.0]
    for _ in range(degree + 3):
        before, now = now, x * now - b[-1] * before
        b.append(np.linalg.norm(now))
        now = now / b[-1]
    position = np.diag(b[1:], 1) + np.diag(b[1:], -1)
    slope = np.triu(position + np.linalg.matrix_power(position, 3))[:degree, :degree]
    lowering = sparse.diags(np.sqrt(np.arange(1.0, modes)), 1)
    transport = sparse.kron(slope, lowering.T)
    friction = DAMPING * sparse.kron(sparse.eye(degree), lowering.T @ lowering)
    generator, state = transport - transport.T - friction, np.zeros(degree * modes, complex)
    state[modes] = b[1]
    shifted = (1j * omega * sparse.eye(len(state)) - generator for omega in OMEGA)
    return np.array([2 * (state @ spsolve(each.tocsc(), state)).real for each in shifted])


@numba.njit
def path(count, dt, thinning, rng):
    """Every `thinning`-th position, by the second-order splitting BAOAB."""
    x, v, kept = 0.0, 1.0, np.empty(count)
    decay = math.exp(-DAMPING * dt)
    kick = math.sqrt(1 - decay**2)
    for k in range(count):
        for _ in range(thinning):
            v -= dt / 2 * (x + x**3)
            x += dt / 2 * v
            v = decay * v + kick * rng.standard_normal()
            x += dt / 2 * v
            v -= dt / 2 * (x + x**3)
        kept[k] = x
    return kept


def welch(steps, seed, dt=0.05, thinning=4):
    """Segments grow with the path, so that their bias falls with the scatter."""
    kept = path(int(steps) // thinning, dt, thinning, np.random.default_rng(seed))
    length = 2 ** round(math.log2(40 * len(kept) ** 0.2))
    hertz, one_sided = signal.welch(kept, 1 / (dt * thinning), nperseg=length, detrend=False)
    return np.exp(np.interp(OMEGA, 2 * math.pi * hertz, np.log(one_sided / 2)))


def timed(task):
    start = time.perf_counter()
    return task(), time.perf_counter() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--rtol", type=float, default=1e-4)
    parser.add_argument("--steps", type=float, default=2e7, help="of the longest path")
    args = parser.parse_args()
    exact, model = truth(), dgpc.SDE(EQUATIONS, initial={"x": 0.0, "v": 0.0})

    runs = [timed(lambda: dgpc.spectrum(model, OMEGA, rtol=args.rtol, threads=1)) for _ in range(3)]
    result, seconds = runs[0][0], np.median([each for _, each in runs])
    errors, estimates = np.abs(result.psd("x") / exact - 1), result.error.psd("x") / exact
    print(f"dgpc  {seconds:8.2f} s  error {errors.max():.1e}, estimated {estimates.max():.1e}")

    welch(1e5, 0)
    for steps in (args.steps / 10, args.steps):
        runs = [timed(lambda: welch(steps, seed)) for seed in range(3)]  # noqa: B023
        error = np.median([np.abs(values / exact - 1).max() for values, _ in runs])
        seconds = np.median([each for _, each in runs])
        print(f"welch {seconds:8.2f} s  error {error:.1e}, from {steps:.0e} steps")
    return int(not result.converged or (errors > estimates).any())


if __name__ == "__main__":
    sys.exit(main())
