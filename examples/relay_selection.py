"""The best of K relays: that whose weakest link is strongest."""

import numpy as np

import mcsim


def best_relay(scenario, rng, n, *, relays=2):
    fading = rng.exponential(size=(n, relays, 4))
    return fading[np.arange(n), fading.min(axis=2).argmax(axis=1)]


results = mcsim.run(
    channels=best_relay, relays=range(1, 9), mean_gain="-60 dB", deadline="0.7 s", trials=1e5
)
axes = results.plot(style="ieee")
axes.set_xlabel("Relays to choose from, $K$")
axes.figure.savefig("relay_selection.pdf")
