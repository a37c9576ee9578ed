import subprocess
import sys

PROGRAM = """
import gc, numba, numpy as np, gr_afdm as afdm
from gr_afdm.link.warm_up import warm_up_receiver

def loaded():
    kernels = [o for o in gc.get_objects() if type(o) is numba.core.registry.CPUDispatcher]
    return {(each.__name__, str(types)) for each in kernels for types in each.signatures}

SCHEMES = "qpsk-1/2", "ldpc-64qam-2/3"
w, rng = afdm.Waveform.preset("sdr"), np.random.default_rng(0)
sent = [afdm.transmit(w, rng.bytes(size)) for size in (20, 500, 3000)]
for kind in ("afdm", "ofdm", "otfs", "ocdm"):
    sent += [afdm.transmit(w, rng.bytes(500), mcs, kind=kind) for mcs in SCHEMES]
warm_up_receiver(w)
before, receiver = loaded(), afdm.Receiver(w)
for noise in (1e-4, 0.03, 0.3):
    for burst in sent:
        samples = np.convolve(np.pad(burst, 2000), [0.8, 0, 0, 0.5j, 0, 0, 0, 0.3])
        receiver.push(samples + noise * rng.standard_normal(2 * len(samples)).view(complex))
print(receiver.counters()["detected"], *loaded() - before)
"""


def test_after_the_warm_up_no_burst_waits_for_a_kernel():
    result = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True)
    assert result.stdout.split() == ["33"], result.stdout + result.stderr
