import hashlib
import json
import os
import random
import re
import subprocess
import sys
import threading
from contextlib import ExitStack

import numpy as np
import pytest

from tests.endpoints.running import (
    AFDM,
    PATIENCE,
    PAYLOAD,
    burst,
    command,
    interrupt,
    receive,
    spaced,
    started,
    wait_until,
)

UNSHARE = ["unshare", "--map-root-user", "--net"]
SERVER = """
import hashlib, socket
with socket.create_server(("10.9.0.2", 5001)) as server:
    print(flush=True)
    print(hashlib.sha256(server.accept()[0].makefile("rb").read()).hexdigest())
"""
CLIENT = """
import socket, sys
with socket.create_connection(("10.9.0.2", 5001)) as peer:
    peer.sendall(sys.stdin.buffer.read())
    peer.shutdown(socket.SHUT_WR)
    peer.recv(1)
"""


def pipes(folder, name):
    return "--tx", folder / f"{name}-tx.cf32", "--rx", folder / f"{name}-rx.cf32"


def start_air(stack, folder, *options):
    air = stack.enter_context(started("air", folder, *options))
    wait_until((folder / "b-rx.cf32").exists)
    return air


def inside(process):
    return ["nsenter", "--target", str(process.pid), "--user", "--net", "--preserve-credentials"]


def is_up(process):
    assert process.poll() is None, process.stderr.read()
    shown = subprocess.run([*inside(process), "ip", "route"], capture_output=True, text=True)
    return "10.9.0.0/24 dev afdm0" in shown.stdout


def test_pings_and_tcp_cross_a_faded_link_with_no_loss_between_two_namespaces(tmp_path):
    trial = [*UNSHARE, "ip", "tuntap", "add", "trial", "mode", "tun"]
    if subprocess.run(trial, capture_output=True).returncode:
        pytest.skip("This user may not make a TUN interface in a network namespace.")
    data = random.Random(1).randbytes(500_000)
    with ExitStack() as stack:
        start_air(stack, tmp_path, "--snr", "22", "--outages", "0.05", "--carrier-offset", "20k")
        ends = []
        for name, host in ("a1", "b2"):
            options = "--tun", f"afdm0,10.9.0.{host}/24", *pipes(tmp_path, name), "--json"
            ends.append(stack.enter_context(started("link", *options, program=UNSHARE + AFDM)))
        wait_until(lambda: all(map(is_up, ends)))

        def ping(options):
            arguments = [*inside(ends[0]), "ping", "-n", *options.split(), "10.9.0.2"]
            return subprocess.run(arguments, capture_output=True, text=True).stdout

        wait_until(lambda: " 1 received" in ping("-c 1 -W 2"))
        # Without a deadline, ping gives its last reply only twice the slowest round trip so far.
        replies = re.findall(r"icmp_seq=(\d+) ttl", ping(f"-c 30 -A -w {PATIENCE}"))
        assert set(map(int, replies)) >= set(range(1, 31))
        python = [sys.executable, "-c"]
        server = stack.enter_context(started(SERVER, program=inside(ends[1]) + python))
        server.stdout.readline()
        client = [*inside(ends[0]), *python, CLIENT]
        subprocess.run(client, input=data, check=True, timeout=PATIENCE)
        assert server.stdout.readline().strip().decode() == hashlib.sha256(data).hexdigest()
        report = interrupt(ends[0])
    assert report["link"]["confirmed_bytes"] > len(data)
    assert report["link"]["retries"] > 0 == report["link"]["given_up"]


def test_files_cross_in_turns_though_a_station_is_killed_and_started_again(tmp_path):
    files = {
        name: random.Random(name).randbytes(size) for name, size in (("a", 100_000), ("b", 900))
    }

    def station(name):
        (tmp_path / name).write_bytes(files[name])
        ends = "--input", tmp_path / name, "--output", tmp_path / f"{name}.got"
        options = "--tx-frequency", "868M", "--rx-frequency", "868M", "--mcs", "ldpc-qpsk-1/2"
        return stack.enter_context(
            started("link", *ends, *pipes(tmp_path, name), *options, "--json")
        )

    def received(name):
        return (
            (tmp_path / f"{name}.got").read_bytes() if (tmp_path / f"{name}.got").exists() else b""
        )

    with ExitStack() as stack:
        radios = "--half-duplex", "--delay", "20ms", "--outages", "0.05"
        air = start_air(stack, tmp_path, *radios)
        first, second = station("a"), station("b")
        wait_until(lambda: received("a") == files["b"] and received("b"))
        second.kill()
        second.wait()
        assert len(received("b")) < len(files["a"])
        second = station("b")
        wait_until(lambda: received("b") == files["a"])
        air.terminate()
        reports = [json.loads(each.communicate(timeout=PATIENCE)[0]) for each in (first, second)]
    assert second.returncode == 0, reports[1]["warning"]
    assert reports[0]["link"]["restarts"] == 1 and received("a") == files["b"]


def test_a_station_writes_silence_a_fixed_lead_ahead_and_says_what_did_not_cross(tmp_path):
    np.zeros(100 * 4096, np.complex64).tofile(tmp_path / "quiet.cf32")
    (tmp_path / "file").write_bytes(PAYLOAD)
    (tmp_path / "old").write_bytes(b"old")
    ends = "--input", tmp_path / "file", "--output", tmp_path / "old"
    report = command("link", *ends, "--rx", tmp_path / "quiet.cf32", "--tx", tmp_path / "sent.cf32")
    sent = np.fromfile(tmp_path / "sent.cf32", np.complex64)
    assert len(sent) == (100 + 6) * 4096 and 0 < np.mean(sent != 0) < 0.05
    assert report.status == 3 and "not confirmed" in report["warning"]
    assert (tmp_path / "old").read_bytes() == b"old"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--no-reliable --half-duplex", "needs the other end's reports"),
        ("--no-reliable --mcs auto", "needs the other end's reports"),
        ("--mcs fast", "Use one of: auto"),
        ("--link-number 70000", "link number"),
        ("--papr loud", "PAPR"),
    ],
)
def test_a_wrong_option_is_named(options, cause):
    ends = "--input", os.devnull, "--output", os.devnull, "--rx", "in.cf32", "--tx", "out.cf32"
    with pytest.raises(ValueError, match=cause):
        command("link", *ends, *options.split())


def test_the_air_leaves_a_file_with_a_pipe_s_name_alone(tmp_path):
    (tmp_path / "b-rx.cf32").write_bytes(b"mine")
    with pytest.raises(ValueError, match="not a named pipe"):
        command("air", tmp_path)
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [b"mine"]


def test_a_plain_link_talks_to_tx_and_rx_and_ends_with_its_samples(tmp_path):
    os.mkfifo(tmp_path / "in.cf32")
    os.mkfifo(tmp_path / "payloads")
    out = tmp_path / "out.cf32"

    def other_end():
        with (tmp_path / "payloads").open("wb", 0) as payloads:
            payloads.write(b"outward")
            wait_until(lambda: out.exists() and np.fromfile(out, np.uint8).any())
            (tmp_path / "in.cf32").write_bytes(spaced(burst()).tobytes())
            finished.wait(PATIENCE)

    finished = threading.Event()
    threading.Thread(target=other_end, daemon=True).start()
    ends = "--tx", out, "--rx", tmp_path / "in.cf32", "--input", tmp_path / "payloads"
    report = command("link", "--no-reliable", *ends, "--output", tmp_path / "heard")
    finished.set()
    assert (report["tx"]["sent"], (tmp_path / "heard").read_bytes()) == (1, PAYLOAD)
    assert receive(tmp_path, out, "--sample-rate", "2M")[0] == b"outward"
