"""Writes version_1.dgpc: a chain of a fixed run on points and two controlled runs.

Every later release must read that file as it is. A new version of the format gets a new file.
"""

from pathlib import Path

import dgpc

model = dgpc.SDE(
    "du = (c - u) dt + s*(dW1 + dW2)",
    initial={"u": dgpc.Samples([0.9, 1.1])},
    parameters={"c": dgpc.Normal(2, 0.3), "s": 0.5},
    noise_correlation=-0.5,
)
solution = dgpc.solve(model, t_eval=[0.25], method=dgpc.Cubature(0.001, 7, 4))
for times in ([0.5], [1.0, 1.5]):
    solution = dgpc.solve(model.replace(initial=solution.at(solution.t[-1])), t_eval=times)
solution.save(Path(__file__).with_name("version_1.dgpc"))
