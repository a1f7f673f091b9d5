"""Writes the folder version_2: a file for each thing that this version of the format added.

Every later release must read those files as they are. A new version of the format gets new ones.
"""

from pathlib import Path

import dgpc

FOLDER = Path(__file__).with_name("version_2")
FOLDER.mkdir(exist_ok=True)

dosed = dgpc.SDE(
    "dx = (c*dose(t) + where(t % 1 < 0.5, 1, 0)) dt + 0.5 dW",
    initial={"x": 0},
    parameters={
        "c": dgpc.TruncatedNormal(0, 1, low=0),
        "dose": dgpc.Table([0, 0.25], [4, 0], held=True),
    },
)
dgpc.solve(dosed, t_eval=[1], rtol=1e-6).save(FOLDER / "exact_moments.dgpc")

well = dgpc.SDE("dx = -x^3 dt + sqrt(2) dW", initial={"x": 0})
dgpc.solve(well, t_eval=[1000], rtol=1e-6).save(FOLDER / "fokker_planck.dgpc")

wells = "\n".join(f"dx{i} = -tanh(x{i}) dt + sqrt(2) dW{i}" for i in range(8))
many = dgpc.SDE(wells, initial={f"x{i}": 0 for i in range(8)})
dgpc.solve(many, t_eval=[40], rtol=0.3).save(FOLDER / "quasi_monte_carlo.dgpc")

ruin = dgpc.SDE("dx = dW", initial={"x": 1}, absorb={"ruin": "x <= 0"})
dgpc.solve(ruin, t_eval=[1], expect=["x > 2"], rtol=1e-3).save(FOLDER / "boundaries.dgpc")
dgpc.first_passage(ruin).save(FOLDER / "first_passage.dgpc")

spring = dgpc.SDE("dx = v dt\ndv = (-x - 2*v) dt + 2 dW", initial={"x": 0, "v": 0})
dgpc.autocovariance(spring, [0, 1]).save(FOLDER / "autocovariance.dgpc")
dgpc.spectrum(spring, [0, 1]).save(FOLDER / "spectrum.dgpc")
