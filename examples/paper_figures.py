"""The paper's case study: hide a stirred reactor's concentration in its sensor's readings.

This designs the paper's additive noise at two budgets. It draws the leakage of each window, the
optimal noise, and one run of what the sensor reads and sends. It saves paper-figures.png.
"""

import matplotlib.pyplot as plt
import numpy as np

import scenarios
import testbed

STEPS, HORIZON, BUDGETS = 12, 3, (2, 7)

system = scenarios.load("reactor").system
problem = testbed.make_problem(system, STEPS, HORIZON)
receding = testbed.Additive("receding", noise_levels=5)
designs = {budget: receding(problem, budget) for budget in BUDGETS}

# The optimiser promises a leakage for each window. The receding schedule sends only the first
# sample of each window's design, so the mapping that runs has a leakage of its own.
starts = list(problem.starts)
raw = [problem.laws[start].raw_bits for start in starts]
designed, deployed = {}, {}
for budget, design in designs.items():
    designed[budget] = [design.promises[start].bits for start in starts]
    deployed[budget] = [testbed.deploy(design.mapping, problem.laws[k], k).bits for k in starts]
    print(
        f"budget {budget}: {np.mean(designed[budget]):.3f} bits designed, "
        f"{np.mean(deployed[budget]):.3f} deployed, {np.mean(raw):.3f} with no mapping"
    )

figure, axes = plt.subplot_mosaic("LL;NR", figsize=(8, 6), layout="constrained")
axes["L"].plot(starts, raw, "k", label="no mapping")
for budget in BUDGETS:
    (line,) = axes["L"].plot(starts, designed[budget], "--", label=f"designed, budget {budget}")
    axes["L"].plot(starts, deployed[budget], c=line.get_c(), label=f"deployed, budget {budget}")
axes["L"].set(
    xlabel="First step of the window", ylabel="Leakage of the window (bits)", ylim=(0, 0.45)
)
axes["L"].legend(loc="upper right", ncols=2)

noise_law = np.ravel(designs[7].promises[1].noise_law)
axes["N"].bar(np.arange(1, len(noise_law) + 1), noise_law, width=1.5, color="C1")
axes["N"].set(title="Noise of the first window, budget 7")
axes["N"].set(xlabel="Sequence of three noise values", ylabel="Probability")

run = next(testbed.simulate(system, designs[7].mapping, STEPS, trials=1, seed=1))
steps, levels = np.arange(1, STEPS + 1), system.sensor_quantizer.levels
axes["R"].step(steps, levels[run.quantized[:, 0]], "k", where="mid", label="quantized")
axes["R"].plot(steps, levels[run.released[:, 0]], "oC1", label="released")
axes["R"].set(title="One run, budget 7", xlabel="Step", ylabel="Reading", ylim=(18, 24.2))
axes["R"].legend(loc="upper center", ncols=2)
figure.savefig("paper-figures.png", dpi=90)
