"""Which requests are the same run, and how a run is asked for again."""

import os
import signal
from pathlib import Path

import numpy as np
import pandas
import pytest

import mcsim
from helpers import assert_same_run, at_trial
from mcsim import InputError

pytestmark = pytest.mark.filterwarnings("error::mcsim._base.errors.InputWarning")
GAINS = 1e-6 * np.random.default_rng(0).exponential(size=(600, 4))


def run(*scenario, **settings):
    return mcsim.run(*scenario, quiet=True, **settings)


def interrupted(out, **settings):
    with at_trial(0, lambda: signal.raise_signal(signal.SIGINT)), pytest.raises(KeyboardInterrupt):
        run(out=out, **settings)
    stopped = mcsim.load(out)
    assert stopped.trials and not stopped.finished
    return stopped


def test_values_that_differ_by_rounding_are_the_same_run(cli):
    spaced = np.linspace(0.4, 1.2, 9)
    assert tuple(spaced) != run(deadline="0.4:1.2:0.1", trials=1).sweep["deadline"]
    run(deadline=spaced, trials=200, out="whole.h5")
    run(deadline=spaced, trials=100, out="results.h5")
    assert "Resuming from 100" in cli("run --deadline 0.4:1.2:0.1 --trials 200").err
    assert_same_run("results.h5", "whole.h5")
    run(deadline=spaced, trials=200, shard="0/2", out="0.h5")
    run(deadline="0.4:1.2:0.1", trials=200, shard="1/2", out="1.h5")
    assert cli("merge 0.h5 1.h5 --out merged.h5").code == 0
    assert mcsim.load("merged.h5").trials == 200


@pytest.mark.parametrize(
    ("there", "here", "message"),
    [
        ({"deadline": 0.7}, {"deadline": 0.700000000001}, "0.7 there, 0.700000000001 here"),
        ({"mean_gain_1": 1e-6}, {"mean_gain_1": 1.0000001e-6}, "1e-06 there, 1.0000001e-06 here"),
        ({"deadline": "1:6:1"}, {"deadline": "1,2,3,4.5,5,6"}, "value 4 4 s there, 4.5 s here"),
        ({}, {"dvfs": "all"}, "`dvfs` none there, all here"),
        ({}, {"shadowing": 8}, "shadowing=0 dB there, 8 dB here"),
    ],
)
def test_a_refusal_shows_the_difference(there, here, message):
    run(trials=1, out="r.h5", **there)
    with pytest.raises(InputError) as error:
        run(trials=2, out="r.h5", **here)
    assert message in str(error.value)


def test_a_stopped_run_to_a_precision_gives_that_run_again():
    settings = {"precision": "0.2%", "scheme": "relay", "deadline": 0.8, "keep": "summary"}
    stopped = interrupted("r.h5", **settings)
    Path("again.toml").write_text(stopped.to_toml())
    whole = run(out="whole.h5", **settings)
    assert stopped.trials < whole.trials == run("again.toml", out="r.h5").trials < 1e6
    assert_same_run("r.h5", "whole.h5")
    Path("again.toml").write_text(whole.to_toml())
    run("again.toml", out="again.h5")
    assert_same_run("again.h5", "whole.h5")


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize("odd", ["\x01", "\x1b[0m", "\n", "\x7f", "\xa0", "\ufeff", '"\\e', "\xe9"])
def test_any_name_of_a_channel_file_survives_a_scenario_file(cli, odd):
    np.save(f"a{odd}b.npy", GAINS[:9])
    run(channels=f"a{odd}b.npy", out="r.h5")
    Path("again.toml").write_text(cli("scenario r.h5").out, encoding="utf-8")
    assert cli("run again.toml").code == 0
    assert_same_run("results.h5", "r.h5")


def test_a_name_that_is_not_utf_8_is_refused(cli):
    name = os.fsdecode(b"caf\xe9.npy")
    np.save(name, GAINS)
    cli(["run", "--channels", name]).assert_refused("--channels", "not UTF-8", "rename")
    assert os.listdir() == [name]


class TestChannelsAsAnArray:
    @pytest.fixture(autouse=True)
    def from_a_file(self):
        np.save("c.npy", GAINS)
        return run(channels="c.npy", out="file.h5")

    def test_it_is_a_file_of_the_same_values(self, from_a_file):
        frame = pandas.DataFrame(GAINS, columns=["h1f", "h2f", "h1b", "h2b"]).iloc[:, ::-1]
        assert np.isfinite(from_a_file.summary()[0]["median"])
        for each in (GAINS, GAINS.tolist(), np.asfortranarray(GAINS), frame, frame.to_dict("list")):
            assert run(channels=each).to_xarray().identical(from_a_file.to_xarray())

    def test_it_extends_and_shards_with_the_file(self, cli):
        run(channels=GAINS, trials=100, out="a.h5")
        run(channels="c.npy", trials=200, out="a.h5")
        with pytest.raises(InputError, match="the gains of `channels`"):
            run(channels=2 * GAINS, out="a.h5")
        run(channels=GAINS, out="a.h5")
        assert_same_run("a.h5", "file.h5")
        for number, channels in enumerate([GAINS, "c.npy"]):
            run(channels=channels, shard=(number, 2), out="{shard}.h5")
        cli("merge 0.h5 1.h5 --out merged.h5")
        assert_same_run("merged.h5", "file.h5")

    def test_it_resumes(self):
        gains = np.tile(GAINS, (5, 1))
        settings = {"channels": gains, "precision": "0.001%"}
        interrupted("a.h5", **settings)
        run(out="a.h5", **settings)
        run(out="whole.h5", **settings)
        assert_same_run("a.h5", "whole.h5")

    def test_its_scenario_file_asks_for_it(self):
        Path("again.toml").write_text(run(channels=GAINS).to_toml())
        with pytest.raises(InputError, match="give the recorded channels"):
            run("again.toml")
        run("again.toml", channels=GAINS, out="a.h5")
        assert_same_run("a.h5", "file.h5")

    def test_it_is_verified_from_the_stored_draws(self, cli, from_a_file):
        run(channels=GAINS, out="a.h5")
        assert cli("verify a.h5").code == 0
        brief = run(channels=GAINS, keep="summary", out="b.h5")
        assert brief.summary().to_csv() == from_a_file.summary().to_csv()
        cli("verify b.h5").assert_refused("an array, which --keep summary does not store")
