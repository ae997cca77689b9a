"""The quick part of studies/faults.py."""

import pytest
from fault_campaign import trial


@pytest.mark.parametrize("number", range(72))
def test_a_random_fault_is_never_wrong_and_valid(number):
    outcome = trial(number, people=1)
    assert not outcome.refused
    assert outcome.worst < 3, outcome
    assert outcome.misleading_s <= 0.1, outcome
