"""A policy's hash follows what it computes, and neither its history nor where it was defined."""

import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest

import mcsim
from helpers import succeed
from mcsim._model.fingerprint import fingerprint
from mcsim._model.policy import parse_schemes

# In each, `policy` depends on the number that stands for X.
POLICIES = {
    "literal": "def policy(s, g): return X",
    "lambda": "other, policy = lambda s, g: 1, lambda s, g: np.where(g[:, 0] > 0, X, 0)",
    "global": "LIMIT = X\ndef policy(s, g): return LIMIT",
    "list": "W = [0.1, X]\ndef policy(s, g): return W[1]",
    "dict": "W = {'a': {'b': np.array([X])}}\ndef policy(s, g): return W['a']['b'][0]",
    "set": "W = {'a', 'b', 'c', 'X'}\ndef policy(s, g): return 'd' in W or s in {'e', 'f', 'g'}",
    "default": "def policy(s, g, *, share=X): return share",
    "keyword": "def f(**k): return len(k)\ndef policy(s, g): return f(**{'X': 0})",
    "helper": "def f(n): return f(n - 1) if n else X\ndef policy(s, g): return f(2)",
    "comprehension": "A = X\ndef policy(s, g): return [A for _ in g]",
    "closure": "def make(a): return lambda s, g: a\npolicy = make(X)",
    "partial": "policy = functools.partial(lambda s, g, a: a, a=X)",
    "cached": "@functools.cache\ndef f(): return X\ndef policy(s, g): return f()",
    "vectorize": "f = np.vectorize(lambda x: X)\ndef policy(s, g): return f(g[:, 0])",
    "namespace": "c = types.SimpleNamespace(a=X, t=time.time())\npolicy = lambda s, g: c.a",
    "not a container": "class C:\n def add(self): return X\nc = C()\npolicy = lambda s, g: c.add()",
    "enum": "class E(enum.Enum): A = X\nMODE = E.A\npolicy = lambda s, g: MODE.value",
    "named tuple": "class R(typing.NamedTuple):\n a: int\n def __call__(self, s, g): return X\n"
    "policy = R(1)",
    "generator": "rng = np.random.default_rng()\npolicy = lambda s, g: X * rng.random(len(g))",
    "class constant": "class C: a = X\ndef policy(s, g): return C.a",
    "scenario": "S = mcsim.Scenario(deadline=1 + X)\n"
    "policy = lambda s, g: mcsim.solve(S, g).alpha[:, 0]",
    "fitted model": "f = interpolate.interp1d([0, 1], [0, X])\npolicy = lambda s, g: f(g[:, 0])",
    "logs": """
        log, calls, memo, logger = [], 0, {}, logging.getLogger("mine")
        def policy(s, g):
            global calls
            calls += 1
            log.append(len(g))
            memo[s.deadline + calls] = g
            logger.debug("called")
            return X
        """,
    "counter": """
        def make():
            calls = 0
            def policy(s, g):
                nonlocal calls
                calls += 1
                return X
            return policy
        policy = make()
        """,
    "trained object": """
        class Net:
            def __init__(self):
                self._layers, self.sizes, self.calls, self.born = [], [], 0, time.time()
            def fit(self, a):
                self._layers.append(np.array(a))
                return self
            def _forward(self):
                return self._layers[0]
            def __call__(self, s, g):
                self.calls += 1
                self.sizes.append(len(g))
                return self._forward()
        policy = Net().fit(X)
        """,
    "method": """
        @dataclasses.dataclass(slots=True)
        class Rule:
            a: float
            @property
            def share(self): return self.a
            def decide(self, s, g): return self.share
        policy = Rule(X).decide
        """,
    "inherited": """
        class Base:
            @staticmethod
            def share(): return X
            def __call__(self, s, g): return self.share()
        class Rule(Base):
            @functools.cached_property
            def scale(self): return 1
            def __call__(self, s, g): return super().__call__(s, g) * self.scale
        policy = Rule()
        """,
}
IMPORTS = (
    "import dataclasses, enum, functools, logging, time, types, typing, mcsim, numpy as np\n"
    "from scipy import interpolate\n"
)


def source(kind, value):
    return textwrap.dedent(POLICIES[kind]).replace("X", str(value))


def loaded(text, file="mine.py"):
    Path(file).write_text(text)
    return parse_schemes(f"{file}:policy")["policy"].policy


@pytest.fixture(autouse=True)
def own_import_path(monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())


@pytest.mark.parametrize("kind", POLICIES)
def test_a_change_is_noticed_and_nothing_else_is(kind):
    policy = loaded(IMPORTS + source(kind, 0.25))
    first = fingerprint(policy)
    policy(mcsim.Scenario(), np.full((3, 4), 1e-6))
    assert fingerprint(policy) == first
    assert fingerprint(loaded(IMPORTS + source(kind, 0.5))) != first
    commented = "# A remark.\n\n" + source(kind, 0.25).replace("\n", "  # Another.\n\n")
    assert fingerprint(loaded(IMPORTS + commented, "moved.py")) == first


@pytest.mark.slow
def test_another_process_that_runs_cells_as_a_notebook_does_agrees():
    script = (
        "import sys\nfrom mcsim._model.fingerprint import fingerprint\n"
        "for cell in sys.argv[2:]:\n"
        "    exec(sys.argv[1]); exec(cell); print(fingerprint(policy))"
    )
    cells = [source(kind, 0.25) for kind in POLICIES]
    found = succeed(sys.executable, "-c", script, IMPORTS, *cells, PYTHONHASHSEED="7").out.split()
    expected = [fingerprint(loaded(IMPORTS + cell)) for cell in cells]
    assert dict(zip(POLICIES, found, strict=True)) == dict(zip(POLICIES, expected, strict=True))


@pytest.mark.slow
def test_a_compiled_policy_is_the_same_before_and_after_its_first_call():
    text = "import numba\n@numba.njit\ndef f(): return X\ndef policy(s, g): return f()"
    policy = loaded(text.replace("X", "0.25"))
    first = fingerprint(policy)
    assert policy(None, None) == 0.25
    assert fingerprint(policy) == first != fingerprint(loaded(text.replace("X", "0.5")))


def test_the_code_that_runs_counts_and_not_a_later_edit_of_its_file():
    policy = loaded(source("literal", 0.25))
    before = fingerprint(policy)
    Path("mine.py").write_text(source("literal", 0.5))
    assert fingerprint(policy) == before


@pytest.mark.parametrize(
    "text",
    [
        "import neighbour\ndef policy(s, g): return neighbour.share()",
        "from neighbour import share\ndef policy(s, g): return share()",
        "def policy(s, g):\n    from neighbour import share\n    return share()",
    ],
)
def test_a_neighbouring_module_counts(text):
    found = []
    for value in (0.5, 0.25, 0.5):
        Path("neighbour.py").write_text(f"def share(): return {value}")
        policy = loaded(text)
        found.append(fingerprint(policy))
        assert policy(None, None) == value and fingerprint(policy) == found[-1]
        del sys.modules["neighbour"]
    assert found[0] == found[2] != found[1]


def test_a_policy_that_is_installed_like_a_library_counts():
    Path("site-packages").mkdir()
    found = {fingerprint(loaded(source("global", x), "site-packages/p.py")) for x in (0.25, 0.5)}
    assert len(found) == 2
