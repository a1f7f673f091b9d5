"""Writes version_1.dgpc: a controlled run that continues another, with a random parameter.

Every later release must read that file as it is. A new version of the format gets a new file.
"""

from pathlib import Path

import dgpc

model = dgpc.SDE("du = (c - u) dt + 0.5 dW", initial={"u": 1.0}, parameters={"c": "normal(2, 0.3)"})
first = dgpc.solve(model, t_eval=[0.5], rtol=1e-4)
second = dgpc.solve(model.replace(initial=first.at(0.5)), t_eval=[1.0, 1.5], rtol=1e-4)
second.save(Path(__file__).with_name("version_1.dgpc"))
