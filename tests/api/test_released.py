"""Released programs still run, and the paper's path gives the numbers that it gave."""

import json

import pytest
from numpy.testing import assert_allclose
from released_programs import CALLS, STORED, record


@pytest.mark.parametrize("name", CALLS)
def test_a_result_keeps_what_the_release_gave(name):
    released, found = json.loads(STORED.read_text())[name], record(name)
    assert {n: found["dims"].get(n) for n in released["dims"]} == released["dims"]
    assert set(released["attrs"]) <= set(found["attrs"])
    for variable, numbers in released["numbers"].items():
        assert_allclose(found["numbers"][variable], numbers, 1e-8, 1e-10, err_msg=variable)
