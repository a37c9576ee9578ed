"""What a user's estimator and equalizer can take from the receiver, and give back to it."""

import threading
from functools import partial

import numpy as np
import pytest

import gr_afdm as afdm
from gr_afdm.detection.lmmse import lmmse
from gr_afdm.methods import ESTIMATORS, declared, names_apart, option_names, resolve, takes
from tests.link.test_receiver import delivered, faded, heard_twice, received


@pytest.mark.parametrize("antennas", [1, 2])
def test_functions_that_declare_what_ours_take_get_our_results(antennas, sdr, rng):
    joint = resolve("estimator", ESTIMATORS, "joint", {})

    @takes("seeds", "prior")
    def estimator(w, bins, *, seeds=None, prior=None):
        return joint(w, bins, seeds=seeds, prior=prior)

    @takes("prior", "samples", "antennas", "any-modulation")
    def equalizer(*arguments, prior=None, samples=None):
        return lmmse(*arguments, prior=prior, samples=samples, tolerance=0.01 if prior else 0.3)

    parts = faded(sdr, rng, 12, 5)[1] if antennas == 1 else [heard_twice(sdr, rng, 12, 0)]
    ours = received(sdr, parts, antennas=antennas)
    own = received(sdr, parts, antennas=antennas, estimator=estimator, equalizer=equalizer)
    assert max(each.retries for each in ours) >= 2
    for got, wanted in zip(own, ours, strict=True):
        assert np.array_equal(got.symbols, wanted.symbols)


@pytest.mark.parametrize("words", [(), ("threads",)])
def test_a_function_runs_in_the_workers_only_if_it_says_that_it_can(words, sdr):
    threads = set()

    @takes(*words)
    def estimator(w, bins):
        threads.add(threading.get_ident())
        return afdm.estimate_paths(w, bins, "joint")

    parts = [afdm.transmit(sdr, b"x"), np.zeros(600_000)]
    assert delivered(sdr, parts, estimator=estimator, workers=2) == [b"x"]
    assert (threading.get_ident() not in threads) == bool(words)


@pytest.mark.parametrize("antennas", [1, 2])
def test_a_detectors_soft_bits_go_to_the_decoder_as_they_are(antennas, sdr, rng):
    def detector(w, bins, paths, noise, modulation, *, sign=1):
        return sign * afdm.soft_bits(w, bins, paths, noise, modulation=modulation)

    schemes = "ldpc-bpsk-1/2", "ldpc-64qam-2/3", "qpsk-1/2"
    sent, parts = zip(*(faded(sdr, rng, 1, 30, mcs, 200) for mcs in schemes), strict=True)
    samples = np.tile(np.hstack([part for (part,) in parts]), (antennas, 1)).squeeze()
    good, flipped = (
        delivered(
            sdr, [samples], equalizer=partial(detector, sign=sign), antennas=antennas, retries=1
        )
        for sign in (1, -1)
    )
    assert (good, flipped) == ([payload for (payload,) in sent], [])


def test_soft_bits_of_the_wrong_shape_are_refused(sdr):
    with pytest.raises(ValueError, match=r"soft bits of shape \(1, 5\).*\(1, 1546\)"):
        received(sdr, [afdm.transmit(sdr, b"x")], equalizer=lambda *_: np.zeros((1, 5)))


def test_what_is_declared_is_no_option_and_outlives_partial():
    @takes("seeds")
    def estimator(w, bins, *, seeds=None, prior=0.1): ...

    assert option_names(estimator) == ("prior",)
    assert declared(partial(estimator, prior=1)) == {"seeds"}


@pytest.mark.parametrize(("word", "message"), [("seed", "Use any of"), ("prior", "prior=None")])
def test_a_wrong_declaration_is_refused(word, message):
    with pytest.raises(ValueError, match=message):
        takes(word)(lambda w, bins: None)


def test_functions_with_one_name_are_named_apart():
    first, second = (lambda: 0), (lambda: 1)
    name = "test_receiver_methods.py:<lambda>"
    assert names_apart(["ls", first, second, first]) == ["ls", name, f"{name}#2", name]
