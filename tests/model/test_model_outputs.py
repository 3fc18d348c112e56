"""What fitted models return, as shares, times and gains."""

import numpy as np
import pytest

import mcsim

SCENARIO = mcsim.Scenario(deadline=0.9, noise_density="-174dBm/Hz", task_bits_2=1.5e5)
GAINS = np.random.default_rng(0).exponential(1e-6, (6, 4))
SHARE, TAU = np.linspace(0.25, 0.875, 6), np.tile([0.0625, 0.125, 0.03125], (6, 1))


class Tensor:
    """Refuses NumPy as PyTorch does: with a gradient, on a GPU, or in bfloat16."""

    def __init__(self, values, faults=("gradient", "device", "dtype")):
        self.values, self.faults = values, set(faults)

    def __array__(self, dtype=None, copy=None):
        if self.faults:
            raise (RuntimeError if "gradient" in self.faults else TypeError)(str(self.faults))
        return np.asarray(self.values)

    def detach(self):
        return Tensor(self.values, self.faults - {"gradient"})

    def cpu(self):
        return Tensor(self.values, self.faults - {"device"})

    def double(self):
        return Tensor(self.values, self.faults - {"dtype"})


def energy(gains=GAINS, share=SHARE, tau=TAU):
    return mcsim.evaluate(SCENARIO, gains, share, tau).energy.tolist()


@pytest.mark.parametrize(
    "form",
    [
        Tensor,
        np.ma.array,
        lambda values: values[..., None],
        lambda values: Tensor(values[..., None]),
        lambda values: [Tensor(row) for row in values],
    ],
)
def test_every_form_gives_the_same_energies(form):
    assert np.isfinite(energy()).all()
    assert energy(form(GAINS), form(SHARE), form(TAU)) == energy()


def test_columns():
    named = {link: Tensor(GAINS[:, [n]]) for n, link in enumerate(["h1f", "h2f", "h1b", "h2b"])}
    assert energy(named) == energy()
    assert energy(GAINS[0][:, None], SHARE[0], TAU[0]) == energy()[:1]
    for draws in (3, 6):  # Three draws' times are not the three slots' times.
        slot = np.linspace(0.05, 0.1, draws)[:, None]
        assert energy(GAINS[:draws], 0.5, slot) == energy(GAINS[:draws], 0.5, np.tile(slot, 3))
    with pytest.raises(mcsim.InputError, match=r"shape \(n, 4\).* not \(6, 1\)"):
        energy(GAINS[:, :1])


def test_masked_gains_are_refused():
    masked = np.ma.masked_less(GAINS, 2e-7)
    named = dict(zip(["h1f", "h2f", "h1b", "h2b"], masked.T, strict=True))
    for gains in (masked, list(masked), named, [list(row) for row in masked]):
        with pytest.raises(mcsim.InputError, match="gains: some values are masked"):
            mcsim.solve(SCENARIO, gains)
        with pytest.raises(mcsim.InputError, match="masked"):
            energy(gains)


def test_rounding_outside_a_range_is_its_limit():
    assert energy(share=np.nextafter(np.float32(1), np.float32(2))) == energy(share=1)
    assert energy(share=-1e-6, tau=None) == energy(share=0, tau=None)
    nothing_broadcast = energy(share=0, tau=[0.1, 0.1, 0])
    assert np.isfinite(nothing_broadcast).all()
    for share, slot in [(0, -1e-9), (1e-8, 0), (1e-8, 1e-13), (-1e-8, -1e-8)]:
        assert energy(share=share, tau=[0.1, 0.1, slot]) == nothing_broadcast
    assert energy(share=1e-5, tau=[0.1, 0.1, 0]) == [np.inf] * 6


@pytest.mark.parametrize(
    ("decision", "phrase"),
    [
        ({"share": 1 + 2e-6}, "share must be from 0 to 1"),
        ({"share": [0, 0, -2e-6, 0, 0, 0]}, "but is -2e-06, at draw 2"),
        ({"tau": [0.1, 0.1, -1e-6]}, "tau must be finite and at least 0, but is -1e-06"),
        ({"tau": [0.1, np.inf, 0.1]}, "but is inf"),
        ({"tau": [0.1, np.nan, 0.1]}, "but is nan"),
    ],
)
def test_more_than_rounding_is_refused(decision, phrase):
    with pytest.raises(mcsim.InputError, match=phrase):
        energy(**decision)
