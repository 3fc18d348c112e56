"""Sweeps of the fading model and the shadowing."""

import h5py
import numpy as np
import pytest

import mcsim
from mcsim import InputError

SMALL = {"trials": 300, "quiet": True}


@pytest.mark.parametrize(
    ("written", "models"),
    [
        ("rician:0:4:2", ("rician:0", "rician:2", "rician:4")),
        ("rician:0dB:10dB:10dB", ("rician:1", "rician:10")),
        ("rayleigh,Rician:3,5,nakagami:2", ("rayleigh", "rician:3", "rician:5", "nakagami:2")),
        (["none", "nakagami:1:2:1"], ("none", "nakagami:1", "nakagami:2")),
        (["rayleigh"], ("rayleigh",)),
    ],
)
def test_spellings_of_a_fading_axis(written, models):
    assert mcsim.run(fading=written, **SMALL).sweep == {"fading": models}
    assert mcsim.run(sweep={"fading": written}, **SMALL).sweep == {"fading": models}


@pytest.mark.parametrize("written", ["0dB,4dB,8dB", "0:8:4", "0dB:8dB:4dB", np.arange(3) * 4])
def test_spellings_of_a_shadowing_axis(written):
    assert mcsim.run(shadowing=written, **SMALL).sweep == {"shadowing": (0, 4, 8)}


def test_a_point_has_the_bits_of_a_run_alone_and_shares_its_storage():
    axes = {"deadline": [0.7, 1.0], "fading": ["rician:4", "nakagami:3"], "shadowing": [0, 4]}
    swept = mcsim.run(sweep=axes, keep="all", out="r.h5", **SMALL)
    for row in swept.summary(scheme="proposed"):
        where = {name: row[name] for name in axes}
        alone = mcsim.run(keep="all", **where, **SMALL)
        expected = alone.to_pandas()
        assert swept.to_pandas(**where)[expected.columns].equals(expected)
        statistics = alone.summary(scheme="proposed")[0]
        np.testing.assert_equal({name: row[name] for name in statistics}, statistics)
    with h5py.File("r.h5") as file:
        assert file["fading"].shape == (4, 4, 300)
        assert file["fading_row"][:].tolist() == [0, 1, 2, 3] * 2


def test_more_channels_than_a_round_can_hold():
    settings = {"trials": 9000, "scheme": "relay", "quiet": True}
    swept = mcsim.run(deadline=[0.7, 1], fading="rician:0:39.9:0.1", **settings)
    for model in ("rician:0", "rician:21.3", "rician:39.9"):
        alone = mcsim.run(deadline=1, fading=model, **settings).to_pandas()
        assert swept.to_pandas(deadline=1, fading=model)[alone.columns].equals(alone)


def test_a_row_of_outage_is_that_of_its_channel_alone():
    peaks = {"user_peak_power": 0.1, "relay_peak_power": 0.1, "deadline": 0.5, "precision": 0.1}
    settings = {"scheme": "proposed", "quiet": True, **peaks}
    rows = mcsim.outage(fading="rayleigh,nakagami:2,none", shadowing=[0, 3], **settings).summary()
    for row in rows:
        (alone,) = mcsim.outage(
            fading=row["fading"], shadowing=row["shadowing"], **settings
        ).summary()
        assert {name: row[name] for name in alone} == alone


def test_a_changed_axis_is_refused_on_resuming():
    mcsim.run(fading="rician:1,2", out="r.h5", **SMALL)
    with pytest.raises(InputError, match=r"fading=\[rician:1, rician:2\] there"):
        mcsim.run(fading="rician:1,3", out="r.h5", **SMALL)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"fading": "rician:1,rician:0dB"}, "repeated"),
        ({"fading": "rayleigh,3"}, "must be one of"),
        ({"fading": "nakagami:0:2:1"}, "M must be from 0.5"),
        ({"fading": []}, "must be one of"),
        ({"shadowing": "0dB,40dB"}, "0dB to 30dB"),
        ({"shadowing": "uniform:0:8"}, "shadowing="),
        ({"shadowing": "0:10:0.1", "deadline": "1:2:0.01"}, "10,201 points"),
        ({"sweep": {"seed": [1, 2]}}, "seed is not a parameter"),
    ],
)
def test_bad_axes(settings, message):
    with pytest.raises(InputError, match=message):
        mcsim.run(**settings, **SMALL)
