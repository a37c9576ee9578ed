"""The test packet source and the packet meter, in flowgraphs."""

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr

import gr_afdm
from gr_afdm.experiment import measure
from tests.endpoints.running import wait_until
from tests.experiment.captures import SDR, bursts, heard


@pytest.mark.parametrize("snr_db", [0, 8])
def test_the_meter_counts_what_the_library_counts(snr_db):
    ordinary = gr_afdm.transmit(SDR, bytes(200))
    samples = heard([*bursts(30)[3:7], 0 * bursts(30)[7], ordinary, *bursts(30)[9:20]], snr_db)
    top, receiver = gr.top_block(), gr_afdm.receiver(SDR)
    meter, reports = gr_afdm.packet_meter(SDR), blocks.message_debug()
    top.connect(blocks.vector_source_c(np.append(samples, np.zeros(5000))), receiver)
    top.msg_connect(receiver, "bursts", meter, "bursts")
    top.msg_connect(meter, "report", reports, "store")
    top.run()
    (expected,), report = measure(SDR, samples)["results"], meter.report()
    for name in ("raw_ber", "raw_ber_high", "ber", "per", "evm_db", "sent", "found"):
        assert report[name] == pytest.approx(expected[name])
    # Packets from before the start and after the stop were not lost. The ordinary one hid one.
    assert (report["sent"], report["found"], report["other"]) == (17, 15, 1)
    assert pmt.to_python(reports.get_message(reports.num_messages() - 1))["sent"] == 17


def test_the_source_sends_its_packets_and_ends_the_flowgraph():
    top, sink = gr.top_block(), blocks.vector_sink_c()
    transmitter = gr_afdm.transmitter(SDR, padding=300)
    top.msg_connect(gr_afdm.test_packet_source(6, 64, 0.001), "pdus", transmitter, "pdus")
    top.connect(transmitter, sink)
    top.run()
    (row,) = measure(SDR, np.array(sink.data()))["results"]
    assert (row["sent"], row["delivered"], row["bits"]) == (6, 6, 6 * 512)


def test_an_endless_source_stops_at_once_and_the_meter_skips_other_messages():
    top, meter = gr.top_block(), gr_afdm.packet_meter(SDR)
    top.msg_connect(gr_afdm.test_packet_source(interval=3600), "pdus", meter, "bursts")
    top.start()
    for message in (pmt.PMT_NIL, pmt.intern("x"), pmt.cons(pmt.PMT_T, pmt.make_c32vector(1, 0))):
        meter.to_basic_block()._post(pmt.intern("bursts"), message)
    wait_until(lambda: meter.report()["refused"] == 4)
    top.stop()
    top.wait()
    assert meter.report()["per"] is None
