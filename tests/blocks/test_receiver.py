import time

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr

import gr_afdm as afdm
from tests import air


def tag(offset, key, value):
    made = gr.tag_t()
    made.offset, made.key, made.value = offset, pmt.intern(key), value
    return made


def uhd_time(seconds, fraction):
    return pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(fraction))


def listened(block):
    heard = []
    block.listen(heard.append)
    return heard


def separate_receiver(top, w, source, estimator="joint", equalizer="lmmse", decoder_options=()):
    """The five separate blocks, with the options that the library's receiver uses."""
    bins = afdm.demodulator(w)
    paths = afdm.channel_estimator(w, estimator, **{} if callable(estimator) else {"max_paths": 14})
    data = afdm.equalizer(w, equalizer, "qpsk", tolerance=0.3)
    decoder = afdm.packet_decoder(w, **dict(decoder_options))
    top.connect(source, afdm.synchronizer(w), bins, paths, (data, 1))
    top.connect(bins, data)
    for index, output in enumerate((data, (data, 1), bins, paths)):
        top.connect(output, (decoder, index))
    return decoder


def faded(w, rng, sizes, snr_db):
    bursts = (afdm.transmit(w, rng.bytes(size), sequence=i) for i, size in enumerate(sizes))
    return np.concatenate([air.over_the_air(rng, b, air.five_paths(rng), snr_db) for b in bursts])


@pytest.mark.parametrize(
    ("estimator", "equalizer"), [("joint", "lmmse"), ("mf-gfs", "lmmse"), ("omp", "ep")]
)
def test_the_separate_blocks_give_what_the_library_gives(estimator, equalizer, sdr, rng):
    samples, top = faded(sdr, rng, (500, 1, 2000, 500, 300, 500), 8), gr.top_block()
    source = blocks.vector_source_c(samples)
    source.set_max_noutput_items(3000)
    heard = listened(separate_receiver(top, sdr, source, estimator, equalizer))
    top.run()
    expected = afdm.Receiver(sdr, estimator=estimator, equalizer=equalizer).push(samples)
    assert len(heard) == 6
    for got, wanted in zip(heard, expected, strict=True):
        assert (got.payload, got.retries) == (wanted.payload, wanted.retries)
        np.testing.assert_allclose(got.first_pass.symbols, wanted.first_pass.symbols, atol=2e-3)
        np.testing.assert_allclose(got.symbols, wanted.symbols, atol=0.05)


@pytest.mark.parametrize("told", [False, True])
def test_the_decoder_never_retries_a_users_estimator_with_another(told, sdr):
    def wrong(w, bins):
        paths = afdm.estimate_paths(w, bins, "joint")
        return afdm.Paths(1j * paths.gain, paths.delay, paths.doppler, paths.noise_variance)

    top, source = gr.top_block(), blocks.vector_source_c(afdm.transmit(sdr, bytes(500)))
    options = {"estimator": wrong} if told else {}
    heard = listened(separate_receiver(top, sdr, source, wrong, decoder_options=options))
    top.run()
    assert [(each.payload, each.retries > 0) for each in heard] == [(None, told)]


@pytest.mark.parametrize("between", ["nothing", "throttle", "channel"])
def test_unlock_loses_no_packet_but_the_one_in_flight(between, sdr):
    top, transmitter = gr.top_block(), afdm.transmitter(sdr, padding=256)
    middle = {
        "nothing": lambda: [],
        "throttle": lambda: [blocks.throttle(8, 1e7)],
        "channel": lambda: [afdm.continuous_channel(2e6, "awgn", 30)],
    }[between]()
    receiver = afdm.receiver(sdr)
    heard = listened(receiver)
    transmitter.feed(bytes(500) for _ in range(300))
    top.connect(transmitter, *middle, receiver)
    top.start()
    while not heard:
        time.sleep(0.001)
    top.lock()
    top.unlock()
    top.wait()
    numbers = [each.arrival.header.sequence for each in heard if each.payload]
    assert numbers == sorted(set(numbers))
    # The throttle's own buffer is emptied too, and may hold the ends of two bursts.
    assert len(numbers) >= {"nothing": 300, "throttle": 298, "channel": 299}[between]


def test_a_stock_source_gives_the_receiver_large_batches_on_every_run(sdr, monkeypatch):
    sizes, push = [], afdm.Receiver.push

    def slow_push(self, samples, *others):
        sizes.append(len(samples))
        time.sleep(0.3)
        return push(self, samples, *others)

    top, source, receiver = (
        gr.top_block(),
        blocks.vector_source_c(np.zeros(400_000)),
        afdm.receiver(sdr),
    )
    monkeypatch.setattr(afdm.Receiver, "push", slow_push)
    top.connect(source, receiver)
    for _ in range(2):
        top.run()
        assert sum(sizes) == 400_000
        assert len(sizes) < 10
        source.rewind(), sizes.clear()


@pytest.mark.parametrize("separate", [False, True])
def test_a_radios_tags_give_each_burst_its_own_time_and_frequency(separate, sdr):
    burst = np.pad(afdm.transmit(sdr, b"x"), (1000, 1000))
    tags = [
        tag(0, "rx_time", uhd_time(1_800_000_000, 0.9999)),
        tag(0, "rx_freq", pmt.from_double(433.92e6)),
        tag(10, "rx_time", pmt.intern("not a time")),
        tag(2 * len(burst), "rx_time", uhd_time(1_800_000_050, 0.25)),
        tag(2 * len(burst), "rx_freq", pmt.from_double(868e6)),
    ]
    top, store = gr.top_block(), blocks.message_debug()
    source = blocks.vector_source_c(np.tile(burst, 3), False, 1, tags)
    if separate:
        last = separate_receiver(top, sdr, source)
    else:
        top.connect(source, last := afdm.receiver(sdr))
    top.msg_connect(last, "pdus", store, "store")
    top.run()
    metadata = [pmt.to_python(pmt.car(store.get_message(i))) for i in range(3)]
    seconds = [each["rx_time"][0] - 1_800_000_000 + each["rx_time"][1] for each in metadata]
    expected = 0.9999 + 1000 / 2e6, 0.9999 + (len(burst) + 1000) / 2e6, 50.25 + 1000 / 2e6
    assert seconds == pytest.approx(expected, abs=1e-6)
    assert [each["rx_freq"] for each in metadata] == [433.92e6, 433.92e6, 868e6]


@pytest.mark.parametrize("separate", [False, True])
def test_tx_time_in_a_pdu_becomes_a_tag_on_its_bursts_first_sample(separate, sdr):
    top, sink = gr.top_block(), blocks.vector_sink_c()
    if separate:
        framer = afdm.framer(sdr)
        stages = afdm.pilot_inserter(sdr), afdm.modulator(sdr), afdm.burst_shaper(sdr)
        top.connect(framer, *stages, sink)
    else:
        top.connect(transmitter := afdm.transmitter(sdr), sink)
        framer = transmitter
    for value in (uhd_time(7, 0.5), None, pmt.intern("soon"), pmt.from_double(9.25)):
        metadata = pmt.make_dict()
        if value is not None:
            metadata = pmt.dict_add(metadata, pmt.intern("tx_time"), value)
        framer._post(pmt.intern("pdus"), pmt.cons(metadata, pmt.init_u8vector(1, [0])))
    framer._post(pmt.intern("system"), pmt.cons(pmt.intern("done"), pmt.from_long(1)))
    top.run()
    length = len(afdm.transmit(sdr, b"\0"))
    times = [(t.offset, pmt.to_python(t.value)) for t in sink.tags() if str(t.key) == "tx_time"]
    assert times == [(0, (7, 0.5)), (2 * length, (9, 0.25))]
    assert framer.counters()["refused"] == 1
    expected = np.concatenate([afdm.transmit(sdr, b"\0", sequence=i) for i in range(3)])
    np.testing.assert_allclose(sink.data(), expected, atol=1e-6)
