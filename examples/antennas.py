"""Mean energy against the relay's antennas. With one antenna it is infinite, so we start at two."""

import mcsim

results = mcsim.run(deadline="0.7 s", relay_antennas=[2, 3, 4, 6, 8, 12, 16], trials=2e5)
print(results.summary().to_latex(statistic="mean"))
results.plot(statistic="mean", style="ieee").figure.savefig("antennas.pdf")
