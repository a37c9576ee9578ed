import os
import subprocess
import sys

PROGRAM = """
import time, numpy as np, gr_afdm as afdm
from gr_afdm.channel.continuous import ContinuousChannel
from gr_afdm.channel.profiles import draw_rays

w, rng, parts = afdm.Waveform.preset("sdr"), np.random.default_rng(0), []
for kind in (None, "ofdm", "otfs", "ocdm"):
    burst = np.pad(afdm.transmit(w, rng.bytes(9000), "ldpc-64qam-2/3", kind=kind), 3000)
    for noise in (1e-4, 0.01):
        parts.append(ContinuousChannel(draw_rays("etu", rng, 2e3), 2e6, rng, noise).finish(burst))
receiver = afdm.Receiver(w, workers=1)
for _ in range(2):  # The first turn builds the tables, with BLAS.
    time.sleep(0.3)
    own, whole = time.thread_time(), time.process_time()
    retries = sum(each.retries for each in receiver.push(np.concatenate(parts)))
print(retries, (time.process_time() - whole) / (time.thread_time() - own))
"""


def test_diffuse_channels_and_retries_leave_the_threads_of_blas_asleep():
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    output = subprocess.check_output([sys.executable, "-c", PROGRAM], env=environment)
    retries, busy_threads = map(float, output.split())
    assert retries > 0 and busy_threads < 1.02
