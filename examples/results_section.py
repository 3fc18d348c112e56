"""A paper's whole results section in a realistic cell: six figures, a table, and their notes.

The paper's scheme is a rule that needs no optimiser, and mcsim's optimum is its reference [5]. A
referee asks for one more baseline, which a second run adds.
"""

from pathlib import Path

import numpy as np

import mcsim

CELL = {
    "distance": "600 m",  # between the users, with the relay half way
    "path_loss_exponent": 3.76,  # 3GPP's loss of 128.1 + 37.6 log10(d / km) dB
    "reference_gain": "-15.3 dB",  # is this at 1 m
    "noise_density": "-165 dBm/Hz",
    "bandwidth": "2 MHz",
    "user_peak_power": "23 dBm",
    "relay_peak_power": "30 dBm",
    "dvfs": "all",
    "user_cpu": "1 GHz",
    "relay_cpu": "3 GHz",
    "deadline": "200 ms",
    "task_bits": "50kbit:350kbit:25kbit",
}
NAMES = {
    "rule": "Proposed",
    "proposed": "Optimal [5]",
    "fixed:0.5": "Half offloading",
    "equal-time": "Equal slots",
    "relay": "Relay only",
    "local": "Users only",
}


def rule(scenario, gains):
    """Give the users two thirds of the work, or what they can do in the time that links leave."""
    bits = scenario.task_bits_1  # The users are alike.
    user, relay = scenario.user_peak_power_1, scenario.relay_peak_power
    snr = gains * [user, user, relay, relay] / scenario.noise_power
    seconds = bits / (scenario.bandwidth * np.log2(1 + snr))
    time_left = scenario.deadline - seconds[:, :2].sum(axis=1) - seconds[:, 2:].max(axis=1)
    possible = time_left * scenario.user_cpu_1 / (bits * scenario.cycles_per_bit)
    return np.clip(0.95 * possible, 0, 2 / 3)


def run(scheme, **changes):
    return mcsim.run(**CELL | changes, scheme=scheme, trials=1e5, keep="summary", quiet=True)


mine = mcsim.Scheme("rule", rule)
first = run([mine, "proposed", "equal-time", "relay", "local"])
# With the optimum in it, the second run also knows what that saves on the new baseline.
rows = mcsim.combine([first, run(["proposed", "fixed:0.5"])])
distances = run([mine, "proposed"], distance=["300 m", "600 m", "900 m"])

paper = {"style": "ieee", "labels": NAMES}
figures = {
    "results_section": rows.plot(**paper),
    "outage": rows.plot("outage", **paper),
    "saving": rows.plot("saving", **paper),
    "power": rows.plot(statistic="power_relay_median", scheme=["rule", "proposed"], **paper),
    "distance": distances.plot("outage", x="task_bits", by="distance", **paper),
    "cdf": first.plot("cdf", task_bits="150 kbit", **paper),
}
figures["outage"].axhline(0.05, color="black", linewidth=0.5, label="Target")
figures["outage"].legend(ncols=2)

for name, axes in figures.items():
    axes.figure.savefig(f"{name}.pdf")
    Path(f"{name}.txt").write_text(axes.figure.get_supxlabel(), encoding="utf-8")  # for its caption

table = mcsim.combine(rows, scheme=list(NAMES)[:4], task_bits="50kbit:350kbit:50kbit")
table.to_latex("energy.tex", statistic="median", labels=NAMES)
