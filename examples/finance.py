"""Calls under Heston's stochastic volatility, with and without a knock-out barrier."""

import math

import matplotlib.pyplot as plt

import dgpc

RATE, YEARS, BARRIER = 0.03, 1.0, 85
CALLS = [f"max(S - {strike}, 0)" for strike in (90, 100, 110, 120)]

heston = dgpc.SDE(
    """
    dS = r*S dt + sqrt(v)*S dW1
    dv = 2*(0.04 - v) dt + 0.3*sqrt(v) dW2
    """,
    parameters={"r": RATE},
    initial={"S": 100, "v": 0.04},
    noise_correlation=-0.6,
)
fenced = heston.replace(absorb=f"S <= {BARRIER}")
plain = dgpc.solve(heston, t_eval=[YEARS], expect=CALLS, rtol=1e-3).at(YEARS)
knocked = dgpc.solve(fenced, t_eval=[YEARS], expect=CALLS, rtol=1e-3).at(YEARS)

# A knocked-out call pays nothing, so only the survivors count.
discount = math.exp(-RATE * YEARS)
prices = [discount * plain.expect(call) for call in CALLS]
cheaper = [discount * knocked.survival() * knocked.survivors.expect(call) for call in CALLS]
for call, price, less in zip(CALLS, prices, cheaper, strict=True):
    print(f"{call:16} {price:7.3f} ± {plain.error.expect(call):.0e}   down-and-out {less:6.2f}")
print(f"The barrier is hit with probability {knocked.absorbed():.3f}.")

knocked.survivors.plot("S")
plt.savefig("finance.png")
