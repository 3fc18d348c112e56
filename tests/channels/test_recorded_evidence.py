"""Names and numbers that speak against plain power gains are believed, or asked about."""

import numpy as np
import pytest
import scipy.io

from mcsim._base.errors import InputError
from mcsim._channels.recorded.recording import open_recording

LINKS = ("h1f", "h2f", "h1b", "h2b")
RANDOM = np.random.default_rng(3)
H = RANDOM.normal(size=(12, 4, 2)) @ [1e-3, 1e-3j]
GAINS = H.real**2 + H.imag**2
FADING = GAINS / GAINS.mean()
LOSS = -10 * np.log10(GAINS)
PARTS = H.view(float)
METRES = RANDOM.uniform(1, 50, (12, 2))
USERS = np.tile([1, 2], 6)


@pytest.fixture
def load(tmp_path):
    """Columns under a header, or a dict of MATLAB variables."""

    def load(content, numbers=None, **flags):
        if numbers is None:
            scipy.io.savemat(path := tmp_path / "c.mat", content)
        else:
            np.savetxt(
                path := tmp_path / "c.csv", numbers, delimiter=",", header=content, comments=""
            )
        recording = open_recording(path, **flags)
        return recording.read(0, recording.rows).T

    return load


def same(found, expected):
    np.testing.assert_allclose(found, np.tile(expected, 4 // expected.shape[1]), rtol=1e-13)


@pytest.mark.parametrize(
    ("content", "numbers", "kind"),
    [
        ("PL1,PL2,PL3,PL4", LOSS, "loss-db"),
        ("h1f_dB,h2f_dB,h1b_dB,h2b_dB", LOSS, "loss-db"),
        ("", LOSS, "loss-db"),
        ("pathLoss1,pathLoss2,pathLoss3,pathLoss4", -LOSS, "db"),
        ("a,b,c,d\ndB,dB,dB,dB", -LOSS, "db"),
        ("|h1f|,|h2f|,|h1b|,|h2b|", abs(H), "amplitude"),
        ({"PLdB": LOSS}, None, "loss-db"),
        ({"HdB": -LOSS}, None, "db"),
        ({"H_amplitude": abs(H)}, None, "amplitude"),
        ({"Habs": abs(H)}, None, "amplitude"),
        ({"magnitude": dict(zip(LINKS, abs(H).T, strict=True))}, None, "amplitude"),
    ],
)
def test_other_units_are_asked_about_and_the_offered_flag_is_right(load, content, numbers, kind):
    with pytest.raises(InputError, match=f'confirm with channel_values="{kind}",'):
        load(content, numbers)
    same(load(content, numbers, values=kind), GAINS)


def test_flags_overrule_names_and_numbers(load):
    same(load({"PL_dB": LOSS}, values="power"), LOSS)
    same(load({"pos": METRES}, variable="pos"), METRES)
    same(load("distance,user", METRES, columns="0,1"), METRES)
    same(load("I1,Q1", PARTS[:, :2], columns="I1,Q1", values="amplitude"), PARTS[:, :2] ** 2)
    same(load({"H_re": H.real, "H_im": H.imag}, variable="H_re", values="amplitude"), H.real**2)


@pytest.mark.parametrize(
    ("content", "numbers", "expected"),
    [
        ("pathloss1,pathloss2,pathloss3,pathloss4", GAINS, GAINS),
        ("abs(h1f)^2,abs(h2f)^2,abs(h1b)^2,abs(h2b)^2", GAINS, GAINS),
        ("ch0,ch1,ch2,ch3", GAINS, GAINS),
        ("h0,h1,h2,h3", GAINS, GAINS),
        ("h1_fwd,h2_fwd,h1_ret,h2_ret", GAINS, GAINS),
        ("h1_dl,h2_dl", GAINS[:, :2], GAINS[:, :2]),
        ("h_sr,h_si", GAINS[:, :2], GAINS[:, :2]),
        ("pos1,pos2", GAINS[:, :2], GAINS[:, :2]),
        ("user1,user2", FADING[:, :2], FADING[:, :2]),
        ("", GAINS * [1, 0, 1e-6, 1], GAINS * [1, 0, 1e-6, 1]),
        ("", np.c_[FADING[:, 0], np.ones(12)], np.c_[FADING[:, 0], np.ones(12)]),
        ({"H_10dB": FADING}, None, FADING),
        ({"H_no_pathloss": FADING}, None, FADING),
        ({"H_abs2": GAINS}, None, GAINS),
        ({"H_real": GAINS}, None, GAINS),
        ({"data": GAINS, "t": np.arange(12), "mean_gain": np.ones(4)}, None, GAINS),
    ],
)
def test_gains_under_suggestive_names_need_no_flag(load, content, numbers, expected):
    same(load(content, numbers), expected)


@pytest.mark.parametrize(
    ("content", "numbers", "cause"),
    [
        ("distance,gain", np.c_[METRES[:, 0], FADING[:, 0]], "column distance is named as"),
        ("d1,d2", METRES, "column d1 is named as"),
        ("x,y", METRES, "column x is named as"),
        ("user,gain", np.c_[USERS, GAINS[:, 0]][:4], "column user is named as"),
        ("", np.c_[FADING[:, 0], USERS], "column 1 holds only whole numbers"),
        ("", np.c_[METRES[:, 0], GAINS[:, 0]], "column 0 would be gains near"),
        ("up1,down1,up2,down2", GAINS, "found 4 columns"),
        ("h1r,hr1,h2r,hr2", GAINS, "found 4 columns"),
        ("uplink,downlink", GAINS[:, :2], "found 2 columns"),
        ("h1_mean,h1_std", GAINS[:, :2], "found 2 columns"),
        ("re,im", PARTS[:, :2], "parts of complex numbers"),
        ("h1_re,h1_im,h2_re,h2", PARTS[:, :4], "parts of complex numbers"),
        ({"pos": METRES}, None, "variable pos suggests something other"),
        ({"H_re": H.real}, None, "one part of complex numbers"),
        ({"table": METRES, "h_sr": GAINS[:, 0], "h_rd": GAINS[:, 1]}, None, "h_sr .* choose"),
        ({f"h{n + 1}": GAINS[:, n] for n in range(4)}, None, "give their order"),
    ],
)
def test_other_data_is_not_taken_unasked(load, content, numbers, cause):
    with pytest.raises(InputError, match=f"{cause}.*`?channel_(columns|variable)"):
        load(content, numbers)


def test_a_unit_does_not_confirm_the_columns(load):
    with pytest.raises(InputError, match="column 0 would be gains near"):
        load("", np.c_[METRES[:, 0], -LOSS[:, 0]], values="db")


@pytest.mark.parametrize(
    "spelling", ["{}_re,{}_im", "real({}),imag({})", "{}Re,{}Im", "{}_I,{}_Q", "{}_r,{}_i"]
)
def test_parts_are_paired_by_name(load, spelling):
    header = ",".join(spelling.format(link, link) for link in LINKS[::-1])
    parts = np.ascontiguousarray(H[:, ::-1]).view(float)
    same(load(header, parts), GAINS)
    same(load(header, parts, columns="h1b,h2b"), GAINS[:, 2:])


def test_parts_in_order_in_variables_and_by_flag(load):
    same(load("I1,Q1,I2,Q2", PARTS[:, :4], values="amplitude"), GAINS[:, :2])
    same(load("", PARTS, columns="0+j1,2+j3,4+j5,6+j7"), GAINS)
    same(load({"H_im": H.imag, "H_re": H.real, "rate": 1e3}), GAINS)
    same(load({"H_im": H.imag, "H_re": H.real, "other": METRES}, variable="H"), GAINS)
    same(load({"A": H.real, "B": H.imag}, variable="A+jB"), GAINS)
    names = [f"{link}_{part}" for link in LINKS for part in ("re", "im")]
    same(load(dict(zip(names, PARTS.T, strict=True))), GAINS)
    with pytest.raises(InputError, match="for every link or for none"):
        load("", PARTS, columns="0+j1,2")
    with pytest.raises(InputError, match="two real arrays of one shape"):
        load({"A": H.real, "B": METRES}, variable="A+jB")


def test_linear_loss_is_not_read_as_no_signal(load):
    with pytest.raises(InputError, match="is no path loss in dB"):
        load({"loss": 1 / GAINS}, values="loss-db")


def test_report_questions_the_sign_of_decibels():
    assert "give --channel-values loss-db" in open_recording(LOSS, values="db").describe()
    assert "--channel-values" not in open_recording(LOSS, values="loss-db").describe()
