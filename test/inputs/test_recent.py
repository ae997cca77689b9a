from com_estimation.inputs.recent import Recent


def shown(counts_at_seconds):
    recent = Recent()
    return [recent.has_risen("fault", count, s * 10**9) for count, s in counts_at_seconds]


def test_a_fault_is_shown_for_a_while():
    assert shown([(0, 0), (1, 1), (1, 4), (1, 7), (2, 8)]) == [False, True, True, False, True]


def test_a_loop_in_time_invents_no_fault_and_revives_none():
    assert not any(shown([(0, 10), (0, 6), (0, 7)]))
    assert shown([(1, 3), (1, 10), (1, 0), (1, 4)]) == [True, False, False, False]
