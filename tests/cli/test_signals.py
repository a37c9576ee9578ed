import json
import os
import pty
import signal
import subprocess
import sys
import time

import pytest
import sigmf

from tests.endpoints.running import (
    AFDM,
    PATIENCE,
    PAYLOAD,
    burst,
    free_port,
    read_exactly,
    spaced,
    started,
    wait_until,
)


def end(process, number):
    """Signal a command, and return what it said. It must end by itself, with a report."""
    start = time.monotonic()
    process.send_signal(number)
    assert process.wait(PATIENCE) == 128 + number
    assert time.monotonic() - start < 3 + os.getloadavg()[0]
    said = process.stderr.read()
    assert b"Traceback" not in said
    return said


def test_rx_on_a_silent_pipe_ends_with_its_outputs_whole(tmp_path):
    samples, record = spaced(burst()), tmp_path / "heard.sigmf-meta"
    with started("rx", "--record", record, "--json") as rx:
        rx.stdin.write(samples.tobytes())
        assert read_exactly(rx.stdout, len(PAYLOAD)) == PAYLOAD
        wait_until(lambda: record.with_suffix(".sigmf-data").stat().st_size == samples.nbytes)
        assert json.loads(end(rx, signal.SIGINT))["delivered"] == 1
    assert len(json.loads(record.read_text())["annotations"]) == 1


def test_closing_the_terminal_completes_a_sigmf_archive(tmp_path):
    samples, record, output = spaced(burst()), tmp_path / "heard.sigmf", tmp_path / "payload"
    window, terminal = pty.openpty()
    # Opening a terminal makes it the new session's own, whose closing sends SIGHUP.
    shell = ["bash", "-c", f'exec "$@" >{os.ttyname(terminal)} 2<>{os.ttyname(terminal)}', "bash"]
    arguments = "rx", "--record", record, "--output", output
    program = ["env", "--default-signal=HUP", *shell, *AFDM]  # even if the tests run under nohup
    with started(*arguments, program=program, start_new_session=True) as rx:
        rx.stdin.write(samples.tobytes())
        wait_until(lambda: output.exists() and output.read_bytes() == PAYLOAD)
        wait_until(lambda: record.stat().st_size > samples.nbytes)
        os.close(terminal)
        os.close(window)
        assert rx.wait(PATIENCE) == 128 + signal.SIGHUP
    recording = sigmf.fromfile(record)
    assert (recording.sample_count, len(recording.get_annotations())) == (len(samples), 1)


def test_a_command_under_nohup_outlives_sighup():
    with started("rx", program=["nohup", *AFDM]) as rx:
        for _ in range(2):
            rx.stdin.write(spaced(burst()).tobytes())
            assert read_exactly(rx.stdout, len(PAYLOAD)) == PAYLOAD
            rx.send_signal(signal.SIGHUP)
        end(rx, signal.SIGTERM)


def test_tx_on_a_silent_pipe_ends_with_a_finished_wav_header(tmp_path):
    path = tmp_path / "a.wav"
    with started("tx", "--output", path) as tx:
        tx.stdin.write(PAYLOAD)
        wait_until(lambda: path.exists() and path.stat().st_size > 4 * len(burst()))
        end(tx, signal.SIGTERM)
    assert int.from_bytes(path.read_bytes()[40:44], "little") == path.stat().st_size - 44


@pytest.mark.parametrize("name", ["tx", "channel"])
def test_a_command_whose_output_nobody_reads_ends(name):
    with started(name, "--input", "/dev/zero", "--sample-rate", "2M", "--json") as process:
        read_exactly(process.stdout, 8)
        assert json.loads(end(process, signal.SIGINT))["sample_rate"] == 2e6


def test_a_link_whose_peer_never_came_ends():
    ends = "--tx", f"zmq-push:{free_port()}", "--rx", f"zmq-pull:{free_port()}"
    with started("link", *ends, "--input", "-", "--output", "-", "--json") as link:
        link.stdin.write(b"anyone?")
        assert b"Waiting for a peer" in link.stderr.readline()
        assert json.loads(end(link, signal.SIGTERM))["tx"]["sent"] == 1


SUPERVISED = """
import hashlib, signal, threading, time
from gr_afdm.cli.process import supervise

class Finalized:
    def __del__(self):
        signal.raise_signal(signal.SIGINT)

def in_a_finalizer():
    try:
        Finalized()
        time.sleep(60)
    finally:
        print("tidied up")

def in_a_finalizer_on_a_busy_machine():
    start = threading.Thread.start

    def start_and_wait_for_a_core(thread):
        threading.Thread.start = start
        start(thread)
        time.sleep(0.1)

    threading.Thread.start = start_and_wait_for_a_core
    in_a_finalizer()

def in_a_long_call():
    print("computing")
    hashlib.pbkdf2_hmac("sha256", b"", b"", 2**31 - 1)
"""


@pytest.mark.parametrize("function", ["in_a_finalizer", "in_a_finalizer_on_a_busy_machine"])
def test_an_interrupt_that_lands_in_a_finalizer_is_not_lost(function):
    program = [sys.executable, "-c", SUPERVISED + f"supervise({function})"]
    ended = subprocess.run(program, capture_output=True, timeout=PATIENCE)
    assert (ended.returncode, ended.stdout, ended.stderr) == (130, b"tidied up\n", b"")


def test_a_signal_does_not_wait_for_a_long_computation():
    program = [sys.executable, "-c", SUPERVISED + "supervise(in_a_long_call)"]
    with subprocess.Popen(program, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            process.stdout.readline()
            time.sleep(0.2)
            end(process, signal.SIGTERM)
        finally:
            process.kill()
