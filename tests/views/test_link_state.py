import numpy as np
import pytest

from gr_afdm.views.link_state import LinkState

EMPTY = np.empty(0, np.uint8)


def count(state, now, **totals):
    state.take("counters", totals, EMPTY, now)


def test_loss_is_the_share_of_missing_packets_in_each_second():
    state = LinkState(60)
    count(state, 0.1, delivered=500, missing=7)  # before the monitor came
    count(state, 1.1, delivered=509, missing=8)
    count(state, 1.6, delivered=518, missing=9)
    count(state, 2.5, delivered=518, missing=9)
    count(state, 3.5, delivered=520, missing=9)
    assert state.loss().tolist() == [[1, 18, 2], [3, 2, 0]] and state.lost == 9


def test_an_outage_shows_at_once_and_is_not_counted_again_when_the_gap_closes():
    state = LinkState(60)
    count(state, 0.5, delivered=10)
    count(state, 1.5, delivered=10, bad_crc=4)
    count(state, 2.5, delivered=15, bad_crc=4, missing=5)
    assert state.loss().tolist() == [[1, 0, 4], [2, 5, 1]] and state.lost == 5


def test_a_restarted_receiver_starts_the_totals_again():
    state = LinkState(60)
    count(state, 0.5, delivered=100, missing=30)
    count(state, 1.5, delivered=1)
    count(state, 2.5, delivered=3, missing=1)
    assert state.loss().tolist() == [[2, 2, 1]] and state.lost == 1


def test_the_clipping_light_ignores_rare_peaks_and_goes_out_again():
    state = LinkState(60)
    count(state, 0, samples=0)
    count(state, 1, samples=10**6, clipped=10)
    assert not state.is_clipping(1)
    count(state, 2, samples=2 * 10**6, clipped=5000)
    assert state.is_clipping(3) and not state.is_clipping(4)


def test_a_faint_early_path_does_not_move_the_others():
    state = LinkState(60)
    state.take("paths", {}, np.array([[1e-6, 0, 0], [3e-6, 0, -6], [0, 0, -31]]), 0)
    assert state.channels[0].delay_us == pytest.approx([0, 2, -1])


def test_hours_of_messages_take_no_more_memory_than_minutes():
    state, sizes = LinkState(10), []
    for second in range(6000):
        count(state, second, delivered=second)
        state.take("paths", {"snr_db": 9, "crc_ok": True}, np.zeros((1, 3)), second)
        state.take("symbols", {}, np.ones(100, np.complex64), second)
        if second % 3000 == 2999:
            sizes.append([len(x) for x in (state.loss(), state.snr, state.channels, state.points)])
    assert sizes[0] == sizes[1]
