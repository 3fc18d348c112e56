from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import mcsim

KINDS = ("energy", "distribution", "outage", "split", "convergence")
SWEEPS = {
    "one point": {},
    "nothing served": {"deadline": [0.1, 0.2]},
    "one axis": {"deadline": [0.9, 0.25, 0.300001, 0.301, 0.5]},
    "two axes": {"deadline": [0.5, 0.8], "user_peak_power": [0.005, np.inf]},
    "decibels": {"mean_gain": "-70dB:-50dB:10dB"},
}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def run(sweep, **settings):
    return mcsim.run(sweep=sweep, trials=400, quiet=True, **settings)


def curve(ax, label):
    return next(line for line in ax.lines if line.get_label() == label)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("sweep", SWEEPS)
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_draws_for_every_shape(kind, sweep):
    ax = np.ravel(run(SWEEPS[sweep]).plot(kind))[0]
    ax.figure.canvas.draw()
    assert any(panel.get_ylabel() or panel.texts for panel in ax.figure.axes)


@pytest.mark.parametrize("statistic", ["median", "mean"])
def test_the_curve_is_the_statistic_on_the_given_axes(statistic):
    results, (_, ax) = run({"deadline": [0.5, 0.7, 0.9]}), plt.subplots()
    assert results.plot(statistic=statistic, ax=ax) is ax
    expected = [1e3 * row[statistic] for row in results.summary(scheme="proposed")]
    np.testing.assert_allclose(curve(ax, "Proposed").get_ydata(), expected)
    assert ax.get_xlabel() == "Deadline $T$ (s)" and ax.get_ylabel().endswith("(mJ)")
    assert "Relay: infeasible" in [text.get_text() for text in ax.texts]
    labelled = [line for line in ax.lines if not line.get_label().startswith("_")]
    assert len({line.get_linestyle() for line in labelled}) == 3


def test_a_huge_value_stays_off_the_scale():
    ax = run({"deadline": [0.301, 0.5, 0.7, 0.9]}).plot()
    assert ax.get_ylim()[1] < 1000 and any("e+1" in text.get_text() for text in ax.texts)


def test_a_second_axis_gives_panels_or_lines():
    results = run({"deadline": [0.7, 0.8, 0.9], "relay_cpu": [6e8, 9e8]})
    assert results.plot().shape == (2,) and results.plot(x="relay_cpu").shape == (3,)
    lines = results.plot(scheme="proposed")
    assert list(curve(lines, "900 MHz").get_xdata()) == [0.7, 0.8, 0.9]
    with pytest.raises(mcsim.InputError, match="2 panels"):
        results.plot(ax=plt.subplots()[1])


def test_the_distribution_is_the_samples():
    results = run({}, scheme="proposed")
    x, y = curve(results.plot("distribution"), "Proposed").get_data()
    energy = 1e3 * results.to_pandas().energy.to_numpy()
    np.testing.assert_allclose(y[:-1], [(energy >= edge).mean() for edge in x[:-1]])


@pytest.mark.parametrize(
    ("name", "start"), [("f.png", b"\x89PNG"), ("f.pdf", b"%PDF"), ("f.svg", b"<?xml")]
)
def test_the_command_writes_each_format(cli, name, start):
    cli("run --trials 100")
    assert cli(f"plot results.h5 --out {name}").code == 0
    assert Path(name).read_bytes().startswith(start)


@pytest.mark.parametrize(
    ("flags", "phrase"),
    [
        ("--out f.docx", ".png, .pdf, .svg"),
        ("--out nowhere/f.png", "writable"),
        ("--kind pie", "energy, distribution"),
        ("--x bandwidth", "swept parameter: deadline"),
        ("--kind outage --statistic mean", "--kind energy"),
    ],
)
def test_bad_flags(cli, flags, phrase):
    cli("run --trials 10")
    cli(f"plot results.h5 {flags}").assert_refused(phrase)
