"""The true count comes from a list of what was on the air, slot by slot."""

from collections import Counter
from itertools import pairwise

import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

from gr_afdm.experiment.losses import SentCounter
from gr_afdm.experiment.packets import Label, Run

PERIOD, DURATION, COUNT = 0.01, 0.0098, 30
RUN, ENDLESS = Run(500, COUNT, 1, PERIOD), Run(500, 0, 1, PERIOD)
PLACES = st.integers(0, COUNT - 1)
RUNS = st.sampled_from([RUN, RUN._replace(period=0)])
EDGE = st.sampled_from([0, 0.03, 0.5, 0.9])  # of a slot


def counted(slots, start=0, end=None, waveforms=("afdm",)):
    """Each slot is None, or (label, whether it was heard). `start` and `end` are in slots.

    Returns the counter's totals, its packets by waveform, and the labels that were on the air.
    """
    counter, on_air, end = SentCounter(), [], len(slots) if end is None else end
    for index, slot in enumerate(slots):
        if slot and start <= index <= end - DURATION / PERIOD:
            on_air.append(slot[0])
            if slot[1]:
                waveform = waveforms[slot[0].place % len(waveforms)]
                counter.add(slot[0], (index - start) * PERIOD, DURATION, waveform)
    length = (end - start) * PERIOD
    return counter.counts(length), counter.sent_by_waveform(length), on_air


def sent(places=range(COUNT), lost=(), run=RUN):
    return [(Label(run, place), place not in lost) for place in places]


@settings(max_examples=150)
@given(RUNS, st.sets(PLACES), st.integers(0, 35), EDGE, st.integers(0, 35), EDGE)
def test_a_run_in_silence_is_counted_for_any_loss_start_and_end(run, lost, a, b, c, d):
    slots = [None] * 20 + sent(lost=lost, run=run) + [None] * 20
    counts, _, on_air = counted(slots, a + b, len(slots) - c - d)
    assume(counts["found"] > (not run.period))  # One packet that states no period shows none.
    assert (counts["sent"], counts["missed_outside"]) == (len(on_air), COUNT - len(on_air))


@settings(max_examples=150)
@given(
    st.data(), RUNS, st.permutations(range(COUNT)), st.lists(PLACES, max_size=40), st.sets(PLACES)
)
def test_the_count_is_true_for_any_order_repetition_loss_start_and_end(
    data, run, order, again, lost
):
    """The capture starts and ends within the transmission, so each empty slot is a loss."""
    places = list(order)
    for place in again:
        if place not in lost:
            places.insert(data.draw(st.integers(0, len(places))), place)
    start, cut = (data.draw(st.integers(0, 10)) + data.draw(EDGE) for _ in range(2))
    counts, _, on_air = counted(sent(places, lost, run), start, len(places) - cut)
    heard = [label.place for label in on_air if label.place not in lost]
    assume(len(heard) > 8 and (run.period or len(lost) < 9))  # Two neighbours show the period.
    assert counts["sent"] == len(on_air)


@given(st.data(), RUNS, st.permutations(range(COUNT)), st.lists(PLACES, max_size=9))
def test_silence_round_a_run_that_was_all_heard_is_no_loss_in_any_order(data, run, order, again):
    places = list(order)
    for place in again:
        places.insert(data.draw(st.integers(0, len(places))), place)
    assume((COUNT - 1, 0) not in pairwise(places))  # That is a sender that starts again.
    counts = counted([None] * 9 + sent(places, run=run) + [None] * 9)[0]
    assert counts["sent"] == len(places)


@pytest.mark.parametrize("odd", [[15, 14], [14, 15, 12], [14, 19, 15], [14, 15, 13, 14, 15]])
@pytest.mark.parametrize("run", [RUN, RUN._replace(period=0)])
def test_packets_cut_off_at_one_end_are_not_sought_in_the_silence_at_the_other(run, odd):
    late, early = [*range(10, 14), *odd, *range(16, COUNT)], [*range(14), *odd, *range(16, 20)]
    assert counted(sent(late, run=run) + [None] * 5)[0]["sent"] == len(late)
    assert counted([None] * 5 + sent(early, run=run))[0]["sent"] == len(early)


@given(RUNS, st.integers(0, COUNT - 2), st.lists(PLACES, max_size=1), st.sets(PLACES, max_size=9))
def test_a_swap_and_a_repeat_do_not_turn_idle_time_into_losses(run, swap, again, lost):
    places = list(range(COUNT))
    assume(not lost & {swap, swap + 1, *again})
    places[swap : swap + 2] = swap + 1, swap
    places = [each for place in places for each in [place] * (1 + (place in again))]
    counts, _, on_air = counted([None] * 50 + sent(places, lost, run) + [None] * 50)
    assert counts["sent"] == len(on_air)


@given(
    *[st.sets(PLACES, max_size=12)] * 2, st.integers(1, 2), st.integers(0, 9), st.integers(0, 40)
)
@example({0, 1, 2, 3, 4, 29}, {28}, 1, 0, 0)
def test_a_restart_is_a_second_run_with_any_number(first, second, number, start, pause):
    later = sent(lost=second, run=RUN._replace(number=number))
    counts, _, on_air = counted(sent(lost=first) + [None] * pause + later + [None] * 9, start)
    assert (counts["runs"], counts["sent"]) == (2, len(on_air))


@given(*[st.sets(PLACES, max_size=6)] * 2, st.integers(1, 2), st.integers(0, 9), st.integers(0, 9))
def test_two_senders_that_take_turns_are_two_runs_with_any_number(first, second, number, a, b):
    one = RUN._replace(period=2 * PERIOD)
    pairs = zip(
        sent(lost=first, run=one), sent(lost=second, run=one._replace(number=number)), strict=True
    )
    counts, _, on_air = counted([slot for pair in pairs for slot in pair], a, 2 * COUNT - b)
    assert (counts["runs"], counts["sent"]) == (2, len(on_air))


def test_each_missing_packet_is_named_by_where_it_lay():
    counts = counted(sent(lost={0, 1, 7, 27, 28, 29}))[0]
    assert [counts[f"missed_{where}"] for where in ("before", "between", "after")] == [2, 1, 3]


def test_packets_that_a_gap_in_the_recording_took_had_no_air_time():
    assert counted([None] * 9 + sent([*range(10), *range(14, COUNT)]))[0]["sent"] == COUNT - 4


@pytest.mark.parametrize("number", [1, 2])
def test_a_sender_that_was_stopped_and_restarted_did_not_send_the_rest(number):
    both = counted(sent(range(9)) + sent(run=RUN._replace(number=number)) + [None] * 50)[0]
    assert (both["runs"], both["sent"], both["found"]) == (2, COUNT + 9, COUNT + 9)


@pytest.mark.parametrize("numbers", [[1] * 40, range(40)])
def test_many_passes_are_all_counted(numbers):
    passes = [sent(lost={0, 4, 29}, run=RUN._replace(number=number)) for number in numbers]
    counts = counted([slot for each in passes for slot in (*each, None, None)])[0]
    assert (counts["runs"], counts["sent"], counts["found"]) == (40, 40 * COUNT, 40 * (COUNT - 3))


def test_an_endless_run_counts_from_the_inputs_start_to_its_last_packet():
    late = counted([*sent(range(2**31, 2**31 + 50), range(2**31, 2**31 + 5), ENDLESS), None])[0]
    assert (late["sent"], late["missed_before"], late["missed_after"]) == (50, 5, 0)


@given(st.sets(PLACES, max_size=8), st.integers(0, 9), st.integers(2, 4))
def test_a_missing_packet_has_the_waveform_whose_turn_it_was(lost, start, count):
    names = ("afdm", "ofdm", "otfs", "ocdm")[:count]
    counts, by_waveform, on_air = counted(sent(lost=lost), start, waveforms=names)
    assume(len({label.place % count for label in on_air if label.place not in lost}) == count)
    assert by_waveform == Counter(names[label.place % count] for label in on_air)
    assert by_waveform.total() == counts["sent"]
