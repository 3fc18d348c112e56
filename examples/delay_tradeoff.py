"""Energy against delay, from a sweep of the delay weight with no deadline."""

import mcsim

results = mcsim.run(delay_weight="log:1mW:1W:13", deadline="inf", dvfs="all", trials=1e5)
decades = results.summary(delay_weight=["1 mW", "10 mW", "100 mW", "1 W"])
print(decades.to_latex(statistic="energy_median"))
print(decades.to_latex(statistic="delay_median"))
results.plot("tradeoff", style="ieee").figure.savefig("delay_tradeoff.pdf")
