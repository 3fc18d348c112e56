"""An installed copy needs nothing from the checkout."""

import shutil
import sys
import sysconfig
from pathlib import Path

import pytest

from helpers import ROOT, need, succeed


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize("route", ["wheel", "git", "checkout"])
def test_installed_copies_run(tmp_path, monkeypatch, route):
    need(shutil.which("git"), "git is not installed")
    source = tmp_path / "source"
    for name in ("mcsim", "kernels"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    pip, target = [sys.executable, "-m", "pip", "--quiet"], source
    if route == "wheel":
        succeed(*pip, "wheel", "--no-deps", source)
        (target,) = Path().glob("*.whl")
    if route == "git":
        git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.org"]
        for step in (["init"], ["add", "."], ["commit", "-m", "Test"]):
            succeed(*git, *step)
        target = f"git+{source.as_uri()}"
    succeed(*pip, "install", "--no-deps", "--target", "site", target)
    if route == "checkout":
        monkeypatch.chdir(source)
    else:
        shutil.rmtree(source)
    # -S leaves out the hook by which the tests' own environment finds the real checkout.
    paths = f"{tmp_path / 'site'}:{sysconfig.get_path('purelib')}"
    run = succeed(sys.executable, "-S", "-m", "mcsim", "run", "--trials", "1e4", PYTHONPATH=paths)
    assert "Wrote results.h5: 10,000 trials" in run.out
