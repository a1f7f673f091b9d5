"""A leaky integrate-and-fire neuron: its firing rate, and the time between its spikes."""

import matplotlib.pyplot as plt
import numpy as np

import dgpc

# In millivolts and milliseconds. It starts at its reset, and spikes at -50 mV.
neuron = dgpc.SDE(
    "dV = (-65 + drive - V)/tau dt + sigma*sqrt(2/tau) dW",
    parameters={"drive": 14, "tau": 20, "sigma": 3},
    initial={"V": -65},
    absorb={"spike": "V >= -50"},
)

# With a weak drive the neuron waits for days, which costs no more to compute.
drives = [-3, 5, 10, 14, 20]
intervals = dgpc.sweep(neuron, {"drive": drives}, using=dgpc.first_passage)
means = intervals.collect(lambda interval: interval.mean())
sds = np.sqrt(intervals.collect(lambda interval: interval.var()))
for drive, mean, sd in zip(drives, means, sds, strict=True):
    print(f"drive {drive:2} mV: {1000 / mean:9.4g} Hz, coefficient of variation {sd / mean:.3f}")

sol = dgpc.solve(neuron, t_eval=np.linspace(0, 150, 151))
sol.plot(kind="flux").set_xlabel("milliseconds since the last spike")
plt.savefig("neuroscience.png")
