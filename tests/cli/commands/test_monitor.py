import os
import signal
import subprocess
import sys

import pytest
import zmq
from PyQt5 import QtGui

from gr_afdm.cli.running.monitor_loop import Subscriber
from gr_afdm.views.link_state import TOPICS, LinkState

AFDM = [sys.executable, "-m", "gr_afdm"]
NO_SCREEN = {k: v for k, v in os.environ.items() if "DISPLAY" not in k and k != "QT_QPA_PLATFORM"}


@pytest.fixture
def publisher():
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        socket.linger = 0
        socket.bind("tcp://127.0.0.1:*")
        yield socket


def test_a_real_receiver_feeds_every_view(afdm, tmp_path):
    taps, rate = f"ipc://{tmp_path}/t", ("--sample-rate", "2M")
    paths = ("--path", "0,800,-3", "--path", "3us,-800,-6", "--snr", 25)
    sent = afdm("tx", *rate, input=bytes(2000)).stdout
    heard = afdm("channel", *rate, *paths, input=sent).stdout
    command = [*AFDM, "rx", *rate, "--output", os.devnull, "--taps", taps]
    state = LinkState(60)
    with Subscriber(taps) as subscriber, subprocess.Popen(command, stdin=subprocess.PIPE) as rx:
        while not (len(state.spectrum) and len(state.points) and state.snr and len(state.loss())):
            rx.stdin.write(heard)
            subscriber.read_into(state)
    channel = state.channels[-1]
    assert channel.delay_us[:2] == pytest.approx([0, 3], abs=0.2)
    assert channel.doppler_hz[0] - channel.doppler_hz[1] == pytest.approx(1600, abs=200)
    assert state.burst["snr_db"] == pytest.approx(23.8, abs=2) and state.totals["delivered"]


def test_it_skips_foreign_messages_and_a_signal_ends_it_with_its_snapshot(publisher, tmp_path):
    picture = tmp_path / "a link.png"
    options = [publisher.last_endpoint.decode(), "--duration", "200", "--snapshot", picture]
    with subprocess.Popen(
        [*AFDM, "monitor", *options], env=NO_SCREEN, stderr=subprocess.PIPE, text=True
    ) as monitor:
        wanted = set()
        while not wanted >= set(TOPICS):
            change = publisher.recv()
            (wanted.add if change[0] else wanted.discard)(change[1:].decode())
        publisher.send_multipart([b"paths", b"not JSON", b""])
        assert any("skipped" in line for line in monitor.stderr)
        monitor.send_signal(signal.SIGINT)
        assert "Traceback" not in monitor.stderr.read()
    assert wanted == set(TOPICS) and monitor.returncode == 128 + signal.SIGINT
    assert QtGui.QImage(str(picture)).width() == 1280


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        ([], "needs a screen"),
        (["no port"], "not an address"),
        (["--history", "0"], "--history"),
        (["--snapshot", "/no/folder.png"], "does not exist"),
    ],
)
def test_what_cannot_be_shown_is_refused_in_one_line(afdm, arguments, advice):
    done = afdm("monitor", *arguments, check=False, env=NO_SCREEN)
    assert done.returncode == 2 and advice in done.stderr and len(done.stderr.splitlines()) == 1
