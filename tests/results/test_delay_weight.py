"""With a delay weight, tables and exports have the cost, the energy and the delay, each by name."""

import csv
import functools
import inspect
import io
import json
import math
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest

import mcsim
from helpers import need_tools

USUAL = {"delay_weight": (0.01, 0.3), "deadline": (0.5, math.inf), "task_bits_2": 1.2e5}
PEAKS = {"user_peak_power": "20dBm", "relay_peak_power": "20dBm"}
GAINS = "--gains 1e-6,1e-6,1e-6,1e-6"


@functools.cache
def run(**settings):
    return mcsim.run(**USUAL | {"trials": 401, "quiet": True} | settings)


def cells(table):
    """Each column of a printed table, by its heading, without the labels."""
    _, header, *rows = table.splitlines()
    names = re.split(r"\s{2,}", header)
    names = names[names.index("scheme") + 1 :]
    body = [re.split(r"\s{2,}", row)[-len(names) :] for row in rows[: len(run().summary())]]
    return dict(zip(names, zip(*body, strict=True), strict=True))


def quantile(name, level):
    """In the order of the summary's rows."""
    trials = run().to_xarray()[name].values
    return np.quantile(trials, level, axis=-1, method="nearest").ravel()


def test_the_short_table_has_the_medians_of_the_stored_trials():
    text = run().summary().brief_text()
    assert (
        text.startswith("Median cost in mJ with") and "energy in mJ and median delay in s" in text
    )
    for name, size in (("cost", 1e-3), ("energy", 1e-3), ("delay", 1)):
        printed = np.array(cells(text)[name], float)
        np.testing.assert_allclose(size * printed, quantile(name, 0.5), rtol=2e-3)


def test_the_full_tables_fit_a_terminal_and_name_each_quantity():
    summary = run().summary()
    text = repr(summary)
    assert max(map(len, text.splitlines())) <= 100
    for form in (text, summary._repr_html_()):
        assert "Cost quantiles in mJ" in form and "Energy quantiles" not in form
        assert "mean cost (mJ)" in form and "true mean cost is infinite" in form
        assert "mean energy" not in form
    assert " 0.5000 [0.5000, 0.5000]" in text  # The deadline binds.
    columns = {}
    for block in text[text.index("Energy and delay") : text.index("\n\nOutage")].split("\n\n"):
        columns |= cells(block if block.startswith("Energy") else f"\n{block}")
    for cell, wanted in zip(columns["95% delay (s)"], quantile("delay", 0.95), strict=True):
        assert float(cell.split()[0]) == pytest.approx(wanted, rel=2e-3)


def test_no_deadline_is_exported_as_no_peak_power_is():
    summary = run().summary(scheme="proposed", delay_weight=0.3)
    assert [row["deadline"] for row in json.loads(summary.to_json())] == [0.5, None]
    rows = list(csv.DictReader(io.StringIO(summary.to_csv())))
    assert [row["deadline"] for row in rows] == ["0.5", "inf"]
    assert float(rows[1]["delay_median"]) == summary[1]["delay_median"]
    assert "\n$\\infty$ s & 300 mW & proposed" in summary.to_latex()
    assert summary.notes[0].startswith("The cost is energy + delay_weight x delay.")


@pytest.mark.parametrize(
    ("name", "title", "size"),
    [
        ("median", "Median cost (mJ)", 1e-3),
        ("p95", r"95\% quantile of cost (mJ)", 1e-3),
        ("energy_median", "Median energy (mJ)", 1e-3),
        ("delay_median", "Median delay (s)", 1),
        ("delay_p95", r"95\% delay (s)", 1),
        ("delay_mean", "Mean delay of feasible draws (s)", 1),
    ],
)
def test_one_statistic_for_a_paper(name, title, size):
    summary = run().summary(deadline=math.inf)
    table = summary.to_latex(statistic=name)
    rows = [x.removesuffix(r" \\").split(" & ") for x in table.split(r"\hline")[2].splitlines()[1:]]
    assert title in table and [row[:2] for row in rows] == [[r"$\infty$", x] for x in ("10", "300")]
    printed = np.array([row[2:] for row in rows], float).ravel()
    np.testing.assert_allclose(size * printed, [row[name] for row in summary], rtol=5e-3)


@pytest.mark.exhaustive
def test_the_tables_fit_a_page_of_ieeetran():
    need_tools("pdflatex")
    if subprocess.run(["kpsewhich", "IEEEtran.cls"], capture_output=True).returncode:
        pytest.skip("needs IEEEtran")
    narrow = [run(deadline=math.inf).summary().to_latex(statistic=x) for x in ("p95", "delay_mean")]
    wide = run().summary().to_latex()
    Path("paper.tex").write_text(
        r"\documentclass{IEEEtran}\begin{document}"
        + "\n\n\\noindent%\n".join(["x", *narrow, rf"\begin{{table*}}{wide}\end{{table*}}"])
        + r"\end{document}"
    )
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0 and "Overfull" not in done.stdout, done.stdout


def test_frames_have_all_three_with_their_units():
    frame, dataset = run().to_pandas(scheme="proposed"), run().to_xarray()
    np.testing.assert_allclose(frame.cost, frame.energy + frame.delay_weight * frame.delay)
    for name, unit in {"cost": "J", "energy": "J", "delay": "s"}.items():
        assert frame.attrs["units"][name] == dataset[name].units == unit
        assert dataset[name].long_name.startswith(name)
    assert "cost, energy, delay" in repr(run())


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize(
    ("settings", "wanted"),
    [
        (PEAKS, "At deadline = inf s: The true mean delay is infinite"),
        ({}, None),  # A slot then lasts 1 / sqrt(gain), which has a mean.
        (PEAKS | {"fading": "nakagami:3"}, None),
        ({"delay_weight": "uniform:0W:1W"}, "At deadline = inf s: The true mean delay may not"),
    ],
)
def test_a_note_says_where_the_mean_delay_estimates_nothing(settings, wanted):
    found = [x for x in run(scheme="proposed", **settings).summary().notes if "mean delay" in x]
    assert [note.startswith(wanted) for note in found] == ([True] if wanted else [])


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize("name", ["delay", "cost", "delay_median", "delay_weight"])
def test_a_parameter_of_ones_own_keeps_its_name_in_a_run_without_a_weight(name):
    def channel(scenario, rng, n, **own):
        return rng.exponential(1e-6 * (1 + own[name]), (n, 4))

    *usual, _ = inspect.signature(channel).parameters.values()
    own = inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=1.0)
    channel.__signature__ = inspect.Signature([*usual, own])
    results = mcsim.run(channels=channel, trials=200, quiet=True, **{name: [0, 1, 100]})
    summary = results.summary(scheme="proposed")
    assert [row[name] for row in summary] == [0, 1, 100]
    assert "Energy quantiles" in repr(summary) and "The cost" not in repr(summary)
    assert results.to_xarray()[name].attrs == {"units": "1"}
    assert results.scenario.delay_weight == 0 and isinstance(results.scenario, mcsim.Scenario)
    ax = results.plot(x=name)
    assert (ax.get_xlabel(), ax.get_ylabel()) == (name, "Median energy (mJ)")
    with pytest.raises(mcsim.InputError, match="needs a run with a `delay_weight`"):
        summary.to_latex(statistic="delay_p95")


@pytest.mark.parametrize("command", ["solve --scheme proposed", "evaluate --share 0.3"])
def test_one_draw_has_its_cost_energy_and_delay(cli, command):
    heading, *lines = cli(f"{command} {GAINS} --delay-weight 100mW --deadline inf").out.splitlines()
    optimum = {line.split()[0]: " ".join(line.split()[-2:]) for line in lines}
    assert heading == "One draw, with no deadline; cost = energy + 100 mW x delay"
    # From a direct search on the primal problem.
    assert optimum["cost"] == "49.0392 mJ" and optimum["delay"].startswith("0.378")
    assert optimum["energy"].startswith("11.22")
    assert "cost" not in cli(f"{command} {GAINS}").out
