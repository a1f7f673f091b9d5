"""Four questions about a particle in a double well. It draws the picture in the README."""

import matplotlib.pyplot as plt
import numpy as np

import dgpc

well = dgpc.SDE("dx = (x - x^3) dt + 0.6 dW", initial={"x": -1})
escape = well.replace(absorb="x >= 1")

figure, axes = plt.subplots(1, 4, figsize=(13, 3), layout="constrained")
sol = dgpc.solve(well, t_end=20)
sol.plot("x", quantiles=(0.05, 0.25, 0.75, 0.95), ax=axes[0])
sol.at(20).plot("x", ax=axes[1])
dgpc.solve(escape, t_eval=np.linspace(0, 60, 241)).plot(kind="flux", ax=axes[2])
dgpc.spectrum(well, omega=np.geomspace(1e-3, 30, 100)).plot("x", ax=axes[3])

titles = ("Where will it be?", "With what density?", "When does it cross?", "At what frequencies?")
for ax, title in zip(axes, titles, strict=True):
    ax.set_title(title)
    ax.legend().remove()
figure.savefig("questions.png", dpi=90)
