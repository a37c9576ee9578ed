"""Each of the synchronizer's kernels against its mathematics, written out in NumPy."""

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gr_afdm as afdm
from gr_afdm.dsp import pulse
from gr_afdm.dsp.spans import Spans
from gr_afdm.link.coding.convolutional import Convolutional
from gr_afdm.link.fitting.model import DELAY, DOPPLER
from gr_afdm.link.format import burst, preamble
from gr_afdm.link.sync import acquisition, detector, extraction, preamble_fit
from gr_afdm.link.sync.header_decoding import HeaderDecoder
from gr_afdm.link.sync.header_reading import HeaderReader, header_span
from gr_afdm.link.sync.locks import Locks
from gr_afdm.link.sync.pilot_model import make_pilot_model
from gr_afdm.link.sync.sample_buffer import SampleBuffer
from tests import air, dense

SDR = afdm.Waveform.preset("sdr")
FIRST_CHIP = 2 * (12 + 16)  # of the preamble, in samples: after the pulse's reach and the ramp
WINDOW = 14, 0.01  # samples, and cycles a chip


def span(samples, place, reach):
    return Spans(samples.astype(np.complex64).reshape(1, -1), np.add([reach], place))


def fitted(paths, rng, noise=1e-3):
    """A fitter after one burst that was acquired at its start, the locks, and all the samples."""
    samples = air.propagate(afdm.transmit(SDR, b"x"), paths, lead=100)
    samples = (samples + air.noise(rng, len(samples), noise)).astype(np.complex64)[None]
    fitter, locks = preamble_fit.PreambleFitter(SDR, 1), Locks.zeros(1, 1)
    locks.sample[0] = 100 + FIRST_CHIP
    fitter.fit(span(samples, locks.sample, preamble_fit.SPAN), locks)
    return fitter, locks, samples


def test_the_detector_correlates_the_middle_of_the_band_with_each_chirp(rng):
    samples, search = air.noise(rng, detector.BLOCK, 1), detector.Detector()
    search.find_chirps(samples.astype(np.complex64)[None], 0)
    spectrum = np.fft.fft(samples - samples.mean())
    chips = np.fft.ifft(np.concatenate([spectrum[:512], spectrum[-512:]]))
    for lags, direction in zip(search._memory.lags, (1, -1), strict=True):
        expected = abs(np.correlate(chips, preamble.chirp(direction))) ** 2
        found = lags[: len(expected)]
        assert dense.error_db(found / found.mean(), expected / expected.mean()) < -100


def test_a_pile_of_false_chirps_gives_at_most_four_triggers_a_block():
    both = preamble.chirp(+1) + preamble.chirp(-1)
    samples = pulse.shape(np.tile(sum(np.roll(both, 64 * i) for i in range(4)), 40), 0.25)
    ten_blocks = samples[None, : 9 * detector.HOP + detector.BLOCK]
    assert 10 < len(detector.Detector().find_chirps(ten_blocks, 0)) <= 40


def test_the_chirps_are_found_under_a_tone_that_nothing_has_removed(rng):
    samples = np.pad(afdm.transmit(SDR, b"x"), 1000)
    samples = samples + 10 * np.exp(0.5j * np.arange(len(samples)))
    triggers = detector.Detector().find_chirps(samples.astype(np.complex64)[None], 0)
    assert abs(triggers[:, detector.SAMPLE] - 1000 - FIRST_CHIP).min(initial=99) <= 1


def test_a_bursts_own_symbols_seldom_trigger_the_search(rng):
    sent = afdm.transmit(SDR, rng.bytes(2000))
    samples = np.concatenate([air.propagate(sent, air.five_paths(rng))[3000:] for _ in range(8)])
    triggers = detector.Detector().find_chirps(samples.astype(np.complex64)[None], 0)
    assert len(triggers) < 30


def test_each_lag_of_the_line_search_has_its_own_frequency(rng):
    """On noise the search ends with the mirrored burst, 1.2 bins below the line."""
    samples = air.noise(rng, np.ptp(acquisition.SPAN), 1)
    acquirer = acquisition.Acquirer(0.25, WINDOW)
    assert not acquirer.find(Spans.of([samples[None]]), np.array([[0, +1, 0, 100]])).sample.size
    sent, time = pulse.shape(preamble.pseudo_noise(), 0.25)[24:][:1024].conj(), np.arange(1024)
    lags = np.arange(2 * acquisition.REACH)[:, None]
    cycles = (lags - acquisition.REACH - 1.2) / 1024 * time
    expected = (
        abs(((samples - samples.mean())[lags + time] * np.exp(-2j * np.pi * cycles)) @ sent.conj())
        ** 2
    )
    found = acquirer._memory.lags[0]
    assert dense.error_db(found / found.mean(), expected / expected.mean()) < -90


@given(st.floats(-0.25, 0.25), st.booleans(), st.sampled_from([+1, -1]))
def test_either_chirp_leads_to_the_bursts_time_and_frequency(frequency, mirrored, direction):
    samples = np.pad(afdm.transmit(SDR, b"x"), 1000)
    samples = (samples * np.exp(1j * np.pi * frequency * np.arange(len(samples)))).astype("c8")
    samples = samples.conj() if mirrored else samples
    triggers = detector.Detector().find_chirps(samples[None], 0)
    trigger = next(each for each in triggers if each[1] == direction and each[0] > 900)
    spans = span(samples, trigger[0], acquisition.SPAN)
    locks = acquisition.Acquirer(0.25, WINDOW).find(spans, trigger[None])
    assert locks.sample == pytest.approx([1000 + FIRST_CHIP], abs=1)
    assert locks.frequency == pytest.approx([frequency], abs=2 / 1024)
    assert locks.mirrored.tolist() == [mirrored]


def test_pseudo_noise_that_a_fade_has_spread_in_frequency_still_confirms_its_chirp(rng):
    """No single frequency stands out enough in most of these."""
    samples, time = np.pad(afdm.transmit(SDR, b"x"), 1000), np.linspace(-1, 1, 1024)
    start, found = 1000 + FIRST_CHIP, 0
    samples[start + 1024 : start + 2048] *= np.exp(1.5j * np.pi * time**2)
    for _ in range(100):
        noisy = samples + air.noise(rng, len(samples), 2.5)
        spans = span(noisy.astype("c8"), start, acquisition.SPAN)
        locks = acquisition.Acquirer(0.25, WINDOW).find(spans, np.array([[start, +1, 0, 100]]))
        found += np.count_nonzero(abs(locks.sample - start) <= 1)
    assert found >= 75


def locks_on(samples):
    """The search and acquisition, with nothing between them."""
    samples = samples.astype(np.complex64)[None]
    triggers, buffer = detector.Detector().find_chirps(samples, 0), SampleBuffer(2048, 1)
    buffer.append(samples)
    spans = buffer.spans(triggers[:, detector.SAMPLE], acquisition.SPAN)
    return acquisition.Acquirer(0.25, WINDOW).find(spans, triggers).sample.tolist()


@pytest.mark.parametrize("late", [-10, 10])
def test_a_burst_is_found_though_its_chirps_strongest_path_has_faded_by_the_pseudo_noise(late, rng):
    start = 1088  # Both paths of each chirp are in one group of lags.
    steady = np.pad(afdm.transmit(SDR, b"x"), (start - FIRST_CHIP, 3000))
    fading = 2 * np.roll(steady, late) * (np.arange(len(steady)) < start + 1024)
    assert locks_on(steady + fading + air.noise(rng, len(steady), 1e-4)) == [start]


def test_a_faint_lock_does_not_hide_a_burst_just_behind_it(rng):
    """The faint preamble passes for a false one. Its pseudo-noise lies under the strong burst."""
    sent, start = afdm.transmit(SDR, b"x"), 1000
    faint = np.pad(sent[: FIRST_CHIP + 2048], (start - FIRST_CHIP, len(sent) + 3000))
    strong = np.zeros_like(faint)
    strong[start + 200 - FIRST_CHIP :][: len(sent)] = sent
    assert locks_on(0.21 * faint + strong + air.noise(rng, len(faint), 1e-4)) == [
        start,
        start + 200,
    ]


@pytest.mark.parametrize(("late", "expected"), [(0, [0.0]), (50, [50 / 512, 0.0])])
def test_a_faint_lock_hides_a_clear_one_only_at_its_own_frequency(late, expected, rng):
    """There the two are paths of one burst. A higher carrier makes a rising chirp seem early."""
    start = 1000
    strong = np.pad(afdm.transmit(SDR, b"x"), (start - FIRST_CHIP, 3000))
    faint = np.roll(strong, -30) * np.exp(1j * np.pi * late / 512 * np.arange(len(strong)))
    samples = (strong + 0.22 * faint + air.noise(rng, len(strong), 1e-4)).astype("c8")
    acquirer, found = acquisition.Acquirer(0.25, WINDOW), []
    for trigger in (start - 30 - late, start):
        spans = span(samples, trigger, acquisition.SPAN)
        found += acquirer.find(spans, np.array([[trigger, +1, 0, 100]])).frequency.tolist()
    assert found == pytest.approx(expected, abs=0.003)


@pytest.mark.parametrize(("snr_db", "kept"), [(-15, False), (-9, True)])
def test_a_lock_too_faint_for_any_header_is_dropped(snr_db, kept, rng):
    """Noise alone makes one every few minutes, which would count as a burst with a bad header."""
    sent, locks = np.pad(afdm.transmit(SDR, b"x"), 1000), Locks.zeros(10, 1)
    first, end = 1000 + FIRST_CHIP + np.array(preamble_fit.SPAN)
    noise = air.noise(rng, 10 * (end - first), 2 * 0.35**2 / 10 ** (snr_db / 10))
    parts = sent[first:end] + noise.reshape(10, 1, -1)
    preamble_fit.PreambleFitter(SDR, 1).fit(Spans.of(list(parts)), locks)
    assert np.count_nonzero(locks.path_count) == 10 * kept


def test_an_antenna_that_hears_only_noise_has_no_say_in_the_header(rng):
    sent, locks = np.pad(afdm.transmit(SDR, b"x"), 1000), Locks.zeros(1, 2)
    first, end = 1000 + FIRST_CHIP + np.array(preamble_fit.SPAN)
    pair = sent[first:end] * [[1], [0]] + air.noise(rng, 2 * (end - first), 0.5).reshape(2, -1)
    preamble_fit.PreambleFitter(SDR, 2).fit(Spans.of([pair]), locks)
    assert np.isfinite(locks.noise).tolist() == [[True, False]]


def test_the_fit_leaves_the_chips_less_their_paths_and_maps_that_residual(rng):
    true = np.array([1, 0.5j, -0.1]), np.array([0, 2.3e-6, 4.6e-6]), np.array([0, 1.7e3, -900])
    fitter, locks, samples = fitted(true, rng)
    model, grid = fitter._model, fitter._grid
    assert locks.path_count.tolist() == [3]
    order = np.argsort(model.paths[:3, DELAY])
    assert model.paths[order, DELAY] == pytest.approx(true[1] * 1e6, abs=0.03)
    assert model.paths[order, DOPPLER] == pytest.approx(true[2] / 1e6, abs=30e-6)

    sent, time = np.pad(preamble.lead_in(), (0, 16)), np.arange(1024)
    expected, _ = pulse.match(samples[0], 100 + FIRST_CHIP, 1024, 0, 0.25)
    chips = expected.copy()
    for (delay, doppler, _), (gain,) in zip(model.paths[:3], model.gains, strict=False):
        rotation = np.exp(2j * np.pi * doppler * (time - 512))
        expected -= gain * dense.delayed(sent, delay)[16:-16] * rotation
    residual = dense.from_split(model.residual)
    assert dense.error_db(chips + residual - expected, chips) < -40
    assert model.noise[0] == pytest.approx(np.mean(abs(residual) ** 2), rel=1e-4)

    steps, delays = grid.cells.shape[1] // 2, grid.latest - np.arange(16)[:, None]
    cycles = np.outer(time - time % grid.pool, np.arange(-steps, steps + 1)) / 2048
    products, waves = residual * sent[16 + time - delays].conj(), np.exp(-2j * np.pi * cycles)
    whole, noise_like = abs(products @ waves) ** 2, abs(products[:, 512:] @ waves[512:]) ** 2
    cells = np.minimum(whole, 5 * noise_like).T / model.noise[0]
    kept = grid.cells[0] > 0  # Cells round a peak that was tried have been cleared.
    assert kept.mean() > 0.9
    assert dense.error_db(grid.cells[0][kept], cells[kept]) < -60


def equalized_header(rng, noise):
    """The reader's result, and from its paths the matched filter's and a dense LMMSE solve's."""
    true = np.array([1, 0.8j, -0.7]), np.array([0, 1.4e-6, 4e-6]), np.array([0, 1.7e3, -900])
    _, locks, samples = fitted(true, rng, noise)
    reader = HeaderReader(SDR, 1)
    ((equalized,),) = reader.equalize(span(samples, locks.sample, header_span(SDR)), locks)
    model, count = reader._model, locks.path_count[0]
    time = np.arange(len(model.chips))
    matrix = np.zeros((len(time), len(time)), complex)
    for (delay, doppler, _), (gain,) in zip(model.paths[:count], model.gains, strict=False):
        rotation = np.exp(2j * np.pi * doppler * (time - len(time) / 2))
        matrix += gain * rotation[:, None] * pulse.raised_cosine(time[:, None] - time - delay, 0.25)
    data = model.chips - matrix @ (model.table[0, 0] + 1j * model.table[0, 1])[model.margin :][time]
    gram = matrix.conj().T @ matrix + locks.noise[0, 0] * np.eye(len(time))
    matched = matrix.conj().T @ data
    return equalized, matched[reader._body], np.linalg.solve(gram, matched)[reader._body]


def scaled_to(target, values):
    return values * np.vdot(values, target) / np.vdot(values, values)


def test_the_headers_equalizer_comes_near_a_dense_lmmse_solution(rng):
    equalized, matched, expected = equalized_header(rng, noise=0.3)
    matched_error = dense.error_db(scaled_to(expected, matched), expected)
    assert dense.error_db(equalized, expected) < min(-15, matched_error - 6)


def test_a_strong_header_gets_the_matched_filter_alone(rng):
    equalized, matched, _ = equalized_header(rng, noise=1e-3)
    assert dense.error_db(scaled_to(matched, equalized), matched) < -18


def test_the_list_reads_every_header_that_viterbi_reads_and_most_of_the_rest(rng):
    """At −5.5 dB in each cell, Viterbi's algorithm alone loses about one header in thirty."""
    headers = [burst.Header(int(rng.integers(1, 16385)), "qpsk-1/2", i) for i in range(1500)]
    cells = np.array([burst.header_cells(each.fields()) for each in headers])
    cells = (cells + air.noise(rng, cells.size, 10**0.55).reshape(cells.shape)).astype("c8")
    bins = np.zeros((len(cells), SDR.subcarriers), np.complex64)
    bins[:, SDR.data_indices[: burst.HEADER_CELLS]] = cells
    listed = HeaderDecoder(SDR).decode(bins, set())
    bits = [Convolutional("1/2").decode(row.view("f4"), 56).bits for row in cells]
    plain = [np.packbits(b).tobytes()[:5] == h.fields() for b, h in zip(bits, headers, strict=True)]
    assert all(got in (None, sent) for got, sent in zip(listed, headers, strict=True))
    assert all(got for got, read in zip(listed, plain, strict=True) if read)
    assert listed.count(None) < plain.count(False) / 4


@pytest.mark.parametrize("mirrored", [False, True])
def test_the_filter_follows_a_stretched_clock_and_a_drifting_carrier(mirrored, rng):
    chips, stretch, frequency, drift = air.noise(rng, 3000, 1), 6e-5, 0.21, 1e-7
    time = (np.arange(6100) - 20.3) / 2
    nearest = np.rint(time).astype(int)[:, None] + np.arange(-20, 21)
    pulses = pulse.root_raised_cosine(time[:, None] / (1 + stretch) - nearest, 0.25)
    samples = (np.pad(chips, 100)[nearest + 100] * pulses).sum(axis=1)
    samples *= np.exp(2j * np.pi * (0.1 + frequency * time + drift * time**2 / 2))
    samples = (samples.conj() if mirrored else samples).astype(np.complex64)
    track = np.array([[20.3, frequency, stretch, drift, 0.1, 0]])
    model = make_pilot_model(SDR, 1)
    model.scales[:] = 1
    out = np.empty((1, 1, len(chips)), np.complex64)
    filter_along(model, Spans.of([samples[None]]), track, mirrored, out)
    assert dense.error_db(out[0, 0], chips) < -37


@numba.njit
def filter_along(model, spans, track, mirrored, out):
    extraction._filter_along(model, spans, 0, track, mirrored, out, (0, 1))
