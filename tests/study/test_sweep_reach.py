"""A stored sweep is refused once anything that its process reads has changed, and only then."""

import os
import subprocess
import sys

import pytest

import twsf_xr as tw

CALL = {
    "design": {"n": 25, "n_max": 25},
    "settings": {"lags": 25, "unit_rank": 4, "time_rank": 8, "inference": "plugin"},
    "n_latent": 1,
    "n_noise": 1,
}
IMPORTS = """
import collections, dataclasses, enum, functools, logging, pathlib, threading, types
import numpy as np, pandas as pd, scipy.stats, twsf_xr as tw
"""
AS_GLOBAL = """
{setup}
def process(**arguments):
    return tw.simulate(sigma={read} / 10, **arguments)
"""
AS_CLOSURE = """
{setup}
def made(held):
    return lambda **arguments: tw.simulate(sigma={read} / 10, **arguments)
process = made(held)
del held
"""
# How an object is made around the number N, and how the process gets that number back.
OBJECTS = {
    "namespace": ("held = types.SimpleNamespace(n=N)", "held.n"),
    "dataclass": ("@dataclasses.dataclass\nclass C:\n n: int\nheld = C(N)", "held.n"),
    "slots": ("class C:\n __slots__ = 'n',\nheld = C()\nheld.n = N", "held.n"),
    "class": ("class held:\n n = N", "held.n"),
    "base's method": ("class B:\n def n(self): return N\nclass C(B): pass\nheld = C()", "held.n()"),
    "property": ("class C:\n n = property(lambda self: N)\nheld = C()", "held.n"),
    "enum": ("class held(enum.Enum):\n A = N", "held.A.value"),
    "set": ("held = set(['a', 'b', 'c', 'd' * N * 2])", "max(map(len, held))"),
    "deque": ("held = collections.deque([N])", "held[0]"),
    "path": ("held = pathlib.Path('N')", "int(held.name)"),
    "distribution": ("held = scipy.stats.norm(N)", "held.mean()"),
    "frame": ("held = pd.DataFrame([N, 5], [0, 0])", "held.iloc[0, 0]"),
    "cached function": ("@functools.cache\ndef held(): return N", "held()"),
    "function's attribute": ("def held(): pass\nheld.n = N", "held.n"),
    "library function": ("held = [np.floor, np.ceil][N - 1]", "held(1.5)"),
    "module": ("held = types.ModuleType('mine')\nheld.n = N", "held.n"),
    "another module's function": (
        "held = eval('lambda: n', dict(__name__='mine', n=N))",
        "held()",
    ),
    "beside a lock": (
        "held = types.SimpleNamespace(n=N, lock=threading.Lock(), log=logging.getLogger('a'))",
        "held.n",
    ),
    "cycle": ("held = types.SimpleNamespace(n=N)\nheld.me = held", "held.me.n"),
}


def script(form, kind, number):
    setup, read = OBJECTS[kind]
    made = setup.replace("SimpleNamespace", "@@").replace("N", str(number))
    return IMPORTS + form.format(setup=made.replace("@@", "SimpleNamespace"), read=read)


def sweep(code, store):
    names = {"__name__": "__main__"}
    exec(code, names)
    return tw.sweep(**CALL, process=names["process"], store=store)


@pytest.mark.parametrize(
    ("form", "kind"),
    [(AS_GLOBAL, kind) for kind in OBJECTS] + [(AS_CLOSURE, "namespace"), (AS_CLOSURE, "module")],
    ids=[*OBJECTS, "namespace in a closure", "module in a closure"],
)
def test_a_changed_object_is_noticed(tmp_path, form, kind):
    first = sweep(script(form, kind, 1), tmp_path)
    assert sweep(script(form, kind, 1), tmp_path).identical(first)
    with pytest.raises(tw.TwsfError, match="differs in 'process'"):
        sweep(script(form, kind, 2), tmp_path)


def test_an_object_that_only_shares_the_name_of_an_attribute_is_left_out(tmp_path):
    code = script(AS_GLOBAL, "namespace", 1)
    first = sweep(code, tmp_path)
    assert sweep(f"{code}\nsimulate = pathlib.Path('elsewhere')", tmp_path).identical(first)


DIGESTS = """
from twsf_xr.study.reach import Reach
for code in {scripts}:
    exec(code, names := dict(__name__="__main__"))
    before = Reach().digest(names["process"])
    names["process"](n=25, n_max=25)
    assert Reach().digest(names["process"]) == before, code
    print(before)
"""


@pytest.mark.slow
def test_digests_are_the_same_in_any_process_and_after_use(capsys):
    code = DIGESTS.format(scripts=[script(AS_GLOBAL, kind, 1) for kind in OBJECTS])
    seed = "2" if os.environ.get("PYTHONHASHSEED") == "1" else "1"
    there = subprocess.check_output(
        [sys.executable, "-c", code], env=os.environ | {"PYTHONHASHSEED": seed}, text=True
    )
    exec(code, {})
    assert capsys.readouterr().out == there and len(set(there.split())) == len(OBJECTS)
