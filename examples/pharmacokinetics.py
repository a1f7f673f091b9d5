"""A drug is infused every eight hours. How does its concentration vary between patients?"""

import matplotlib.pyplot as plt
import numpy as np

import dgpc

model = dgpc.SDE(
    """
    infusion = where(t % 8 < 1, dose, 0)               # mg an hour, for one hour
    dA = (infusion - CL/V*A) dt + 0.15*infusion dW     # the pump is erratic
    C = A/V                                            # mg a litre
    """,
    parameters={"dose": 250, "V": 40, "CL": dgpc.LogNormal(np.log(5), 0.25)},
    initial={"A": 0},
)

# The fourth infusion ends at 25 hours.
peak = dgpc.solve(model, t_eval=[25], expect=["C > 12"], rtol=1e-2).at(25)
print(f"The fourth peak is {peak.mean('C'):.2f} mg/L on average, give or take {peak.std('C'):.2f}.")
chance, error = peak.expect("C > 12"), peak.error.expect("C > 12")
print(f"It exceeds 12 mg/L with probability {chance:.3f} ± {error:.0e}.")

sol = dgpc.solve(model, t_eval=np.arange(33), rtol=1e-2)
sol.plot("C", quantiles=(0.05, 0.25, 0.75, 0.95)).set_xlabel("hours")
plt.savefig("pharmacokinetics.png")
