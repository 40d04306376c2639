import math

import numpy as np
import pytest

from agent.analysis.blocks.error_function import erfc
from agent.analysis.blocks.recurrence import run_filter


def test_erfc_agrees_with_the_standard_library():
    x = np.linspace(-12, 12, 20_011)
    error = abs(erfc(x) - list(map(math.erfc, x)))
    assert error.max() < 2e-15
    assert (error / erfc(x))[x < 9].max() < 1e-9
    assert erfc(np.array([-np.inf]))[0] == 2


@pytest.mark.parametrize("kept", [0.0, 0.5, 0.99, 1.0])
def test_a_filter_gives_what_a_plain_loop_does_however_slowly_it_forgets(kept):
    lanes, values = np.repeat([0, 2, 3], [500, 1, 130]), np.random.default_rng(1).random(631)
    states, expected = [5.0, 6.0, 7.0, 8.0], []
    found = run_filter(lambda state, value: [kept * state + value], np.array([states]), lanes, values)
    for lane, value in zip(lanes, values, strict=True):
        states[lane] = kept * states[lane] + value
        expected.append(states[lane])
    assert found[0] == pytest.approx(expected, rel=1e-9)
