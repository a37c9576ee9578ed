"""A receiver among signals, threads, forks and copies."""

import copy
import multiprocessing
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import numpy as np
import pytest

import gr_afdm as afdm


@pytest.fixture
def burst(sdr):
    return np.pad(afdm.transmit(sdr, b"again"), 3000)


def push_until(receiver, samples, last_line):
    """Raise KeyboardInterrupt at that line of the library's. False if the push ends before it."""
    lines = count()

    def trace(frame, event, _):
        if "gr_afdm" not in frame.f_code.co_filename:
            return None
        # Python raises no signal between the end of a `with` block and its exit.
        if event == "line" and frame.f_code.co_name != "_receive" and next(lines) == last_line:
            raise KeyboardInterrupt
        return trace

    before = sys.gettrace()
    sys.settrace(trace)
    try:
        receiver.push(samples)
    except KeyboardInterrupt:
        return True
    finally:
        sys.settrace(before)
    return False


def test_a_receiver_carries_on_wherever_ctrl_c_ends_a_push(sdr, burst):
    receiver = afdm.Receiver(sdr)
    start = receiver.push(burst)[0].arrival.sample
    for turn, line in enumerate(range(40, 10_000, 17), 1):
        interrupted = push_until(receiver, burst, line)
        (reception,) = receiver.push(burst)
        assert reception.payload == b"again"
        assert reception.arrival.sample == pytest.approx(start + 2 * turn * len(burst), abs=1)
        if not interrupted:
            break
    assert turn > 20
    assert receiver.counters()["detected"] >= receiver.counters()["delivered"] > turn


def test_threads_that_push_to_one_receiver_take_turns(sdr, burst):
    receiver = afdm.Receiver(sdr)
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(receiver.push, [np.tile(burst, 3)] * 30))
    assert [[each.payload for each in result] for result in results] == [[b"again"] * 3] * 30


@pytest.mark.filterwarnings("ignore:.*multi-threaded.*fork")
def test_a_used_receiver_works_in_a_forked_child(sdr, burst):
    receiver, samples = afdm.Receiver(sdr, workers=2), np.tile(burst, 60)
    receiver.push(samples)
    child = multiprocessing.get_context("fork").Process(
        target=lambda: sys.exit(len(receiver.push(samples))), daemon=True
    )
    child.start()
    child.join(60)
    assert child.exitcode == 60


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda r: pickle.loads(pickle.dumps(r))]
)
def test_a_copy_is_a_fresh_receiver_with_the_same_settings(clone, sdr):
    pair = np.tile(np.pad(afdm.transmit(sdr, b"x", sample_rate=3e6), 9000), (2, 1))
    used = afdm.Receiver(sdr, 3e6, antennas=2, retries=1)
    used.set_estimator("mf-gfs")
    (wanted,) = used.push(pair)
    fresh = clone(used)
    assert (fresh.counters()["delivered"], fresh.decoder) == (0, used.decoder)
    (got,) = fresh.push(pair)
    assert got.arrival == wanted.arrival
    assert np.array_equal(got.symbols, wanted.symbols)


def test_an_error_in_a_users_function_costs_only_that_push(sdr, burst):
    receiver = afdm.Receiver(sdr, estimator=lambda w, bins: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        receiver.push(burst)
    receiver.set_estimator("joint")
    assert [each.payload for each in receiver.push(burst)] == [b"again"]
