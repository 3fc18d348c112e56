"""A reflecting surface, whose elements are turned to add in phase with each direct path."""

import mcsim


def surface(scenario, rng, n, *, elements=16, reflected_gain=1e-3):
    """`reflected_gain` is that of the path over one element, relative to the direct path."""
    direct = rng.exponential(size=(n, 4)) ** 0.5
    incoming, outgoing = rng.exponential(size=(2, n, 4, elements)) ** 0.5
    return (direct + reflected_gain**0.5 * (incoming * outgoing).sum(axis=2)) ** 2


results = mcsim.run(
    channels=surface, elements=range(0, 65, 8), mean_gain="-60 dB", deadline="0.7 s", trials=2e4
)
axes = results.plot(style="ieee")
axes.set_xlabel("Reflecting elements")
axes.figure.savefig("reflecting_surface.pdf")
