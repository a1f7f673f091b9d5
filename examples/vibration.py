"""A stiffening spring shaken by white noise: its spectrum, and its chance of hitting a stop."""

import matplotlib.pyplot as plt
import numpy as np

import dgpc

spring = dgpc.SDE(
    """
    dx = v dt
    dv = (-x - cubic*x^3 - 0.5*v) dt + dW
    """,
    parameters={"cubic": 1},
    initial={"x": 0, "v": 0},
)

omega = np.geomspace(0.1, 10, 101)
ax = plt.subplots(layout="constrained")[1]
for cubic in (0, 1):
    spectrum = dgpc.spectrum(spring.replace(parameters={"cubic": cubic}), omega, rtol=1e-3)
    print(f"cubic = {cubic}: the peak is near ω = {omega[spectrum.psd('x').argmax()]:.2f}")
    spectrum.plot("x", ax=ax)
ax.legend(ax.lines, ["linear", "stiffening"])
plt.savefig("vibration.png")

fenced = spring.replace(absorb={"right": "x >= 1.5", "left": "x <= -1.5"})
law = dgpc.solve(fenced, t_eval=[10], rtol=1e-2).at(10)
chance, error = law.absorbed(), law.error.absorbed()
print(f"It hits a stop by t = 10 with probability {chance:.4f} ± {error:.0e}.")
