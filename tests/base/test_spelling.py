"""An error or a warning names a setting as its user wrote it."""

import pickle

import numpy as np
import pytest

import mcsim
from mcsim._base import spelling
from mcsim._base.spelling import for_this_user

RUN = {"trials": 9, "quiet": True}


@pytest.mark.parametrize(
    ("call", "expected"),
    [
        (lambda: mcsim.Scenario(task_bits=-1), "task_bits=-1: must"),
        (lambda: mcsim.run(task_bits="3 kg"), "task_bits=3 kg: "),
        (
            lambda: mcsim.run(channels=np.ones((9, 4)), fading="none"),
            "`channels` replaces `fading`",
        ),
        (lambda: mcsim.run(dvfs="all", solver="grid"), 'use solver="exact"'),
        (lambda: mcsim.outage(keep="all"), "`keep` is an option of run"),
        (lambda: mcsim.run(keep="summary", **RUN).to_pandas(), 'needs keep="energy"'),
        (lambda: mcsim.run(**RUN).plot(statistic="p50"), "statistic=p50: "),
        (
            lambda: [mcsim.run(seed=seed, out="r.h5", **RUN) for seed in (1, 2)],
            "(seed=1 there, 2 here); choose another `out`, or add overwrite=True",
        ),
    ],
)
def test_python_gets_the_keyword(call, expected):
    with pytest.raises(mcsim.InputError) as caught:
        call()
    assert expected in str(caught.value) and "--" not in str(caught.value)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_so_does_a_warning():
    with pytest.warns(UserWarning, match="mean_gain") as warned:
        mcsim.Scenario(mean_gain="60 dB")
    assert "--" not in str(warned[0].message)


def test_a_command_keeps_the_flag(cli):
    cli("run --task-bits -1").assert_refused("--task-bits -1: must")
    assert cli("run --trials 9 --seed 1").code == 0
    cli("run --trials 9").assert_refused("--seed 1 there", "another --out, or add --overwrite")
    with pytest.raises(mcsim.InputError, match=r"^task_bits"):
        mcsim.Scenario(task_bits=-1)


@pytest.mark.parametrize(
    "text",
    [
        "sbatch --array=0,3-5",
        "`mcsim summary --format csv` exports it",
        "runs/--old/a--b.h5 or --new.h5 is empty",
        "it raised ValueError('--epochs is missing')",
    ],
)
def test_other_words_stay(text):
    assert for_this_user(text) == text


@pytest.mark.parametrize(
    "call",
    [
        mcsim.load,
        mcsim.plot,
        mcsim.run,
        lambda path: mcsim.run(channels=path),
        lambda path: mcsim.run(out=f"{path}/r.h5"),
        lambda path: mcsim.run(scheme=f"{path}.py:policy"),
        lambda path: mcsim.run(**RUN).summary().to_csv(f"{path}/table.csv"),
    ],
)
def test_a_users_path_stays(call):
    spelling._users_words.clear()
    with pytest.raises(mcsim.InputError, match="old --overwrite run") as caught:
        call("old --overwrite run.h5")
    assert "overwrite=True run" not in str(caught.value)
