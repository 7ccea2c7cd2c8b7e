"""``help`` and an editor show every argument, on the functions and the accessor alike."""

import inspect
import json
import pydoc
import re
from importlib import resources

import pytest
from helpers import PAPER, assert_same, small_panel

import twsf_xr as tw
from twsf_xr.api.signature import in_order

FORECASTING = ["forecast", "effect", "tune", "backtest", "diagnose"]
ANALYSES = [*FORECASTING, "impact", "power", "design"]


@pytest.mark.parametrize("name", ANALYSES)
def test_every_argument_is_named_typed_and_described(name):
    function = getattr(tw, name)
    parameters = inspect.signature(function).parameters
    assert list(parameters)[:2] == ["panel", "horizon"]
    for argument, parameter in parameters.items():
        assert parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
        assert parameter.annotation is not parameter.empty
        assert re.search(rf"^{argument}\n    \S", function.__doc__, re.MULTILINE)


@pytest.mark.parametrize("name", ANALYSES)
def test_a_method_has_its_functions_signature_and_help(name):
    function, method = getattr(tw, name), getattr(small_panel().twsf, name)
    shown, declared = (list(inspect.signature(f).parameters.values()) for f in (method, function))
    assert shown == declared[1:]
    assert function.__doc__.splitlines()[0] in pydoc.plain(pydoc.render_doc(method))


@pytest.mark.parametrize("name", FORECASTING)
def test_the_everyday_arguments_come_first(name):
    names = list(inspect.signature(getattr(tw, name)).parameters)
    order = [
        "targets",
        "schedule",
        "holidays",
        "covariates",
        "model",
        "baseline",
        "lags",
        "damping",
    ]
    assert sorted(order, key=names.index) == order


@pytest.mark.parametrize("name", FORECASTING)
def test_every_default_can_be_read_from_json(name):
    parameters = inspect.signature(getattr(tw, name)).parameters.values()
    options = {p.name: p.default for p in parameters if p.kind is p.KEYWORD_ONLY}
    analysis = getattr(small_panel().chunk().twsf, name)
    found = analysis(3, **json.loads(json.dumps(options)))
    assert found.attrs["model"] == "auto"
    assert found.sizes == analysis(3).sizes


def test_pairs_and_mappings_can_be_read_from_json():
    options = {"bounds": (0, None), "pre": (5, 30), "groups": {"g": ("u08", "u09")}, **PAPER}
    found = (
        small_panel().twsf.forecast(3, **o) for o in (options, json.loads(json.dumps(options)))
    )
    assert_same(*found)


def test_a_mistaken_call_names_the_function():
    with pytest.raises(TypeError, match=r"^forecast\(\).*'horizon'"):
        tw.forecast(small_panel())
    with pytest.raises(TypeError, match=r"^design\(\).*'size'"):
        small_panel().twsf.design(3)


def test_the_package_says_that_it_is_typed():
    assert (resources.files("twsf_xr") / "py.typed").is_file()


@pytest.mark.parametrize("name", ANALYSES)
def test_a_signature_is_in_step_with_the_class_that_describes_it(name):
    function = getattr(tw, name)
    written, declared = (inspect.signature(f).parameters for f in (function, function.arguments))
    assert dict(written) == dict(declared)
    assert all(type(written[n].default) is type(declared[n].default) for n in written)
    named = [f.name for f in in_order(function.arguments) if f.kw_only]
    assert list(written)[-len(named) :] == named
