"""Random arrays and beams at the default settings, against an evaluator that shares no code."""

from dataclasses import replace

import pytest

from .audit import audit
from .cases import draw


# Each kind of beam on three kinds of array; a main lobe across a pole; a band with both hands;
# a difference lobe that is a narrow ridge beside a pole; four wedges that meet in a pole;
# a difference lobe that ends in a slight dip at an element's horizon.
@pytest.mark.parametrize("seed", [*range(27), 566, 710, 2191, 1430, 1444])
def test_no_met_is_untrue_and_every_figure_is_right(seed):
    assert audit(*draw(seed)).faults == {}


def test_the_audit_catches_an_array_that_is_not_the_one_calibrated():
    truth, synthesiser, beam = draw(56)  # A line, with nulls.
    found = audit(replace(truth, gains=truth.gains[::-1]), synthesiser, beam)
    assert found.met
    assert any(name.startswith("met: null_db") for name in found.faults)
