"""Load the kernels of interference suppression ahead of time, so that no burst waits for one."""

from functools import cache

import numpy as np

from gr_afdm.link.interference.clipping import clip
from gr_afdm.link.interference.suppression import suppress


@cache
def warm_up_suppression() -> None:
    """Take a tone, a sweep and pulses through every step."""
    n = np.arange(8192)
    noise = np.random.default_rng(0).standard_normal(2 * len(n)).view(complex)
    pulses = noise * (1 + 30 * (n % 50 == 0))
    for samples in (pulses + 30 * np.exp(1j * n), noise + 30 * np.exp(1e-4j * n**2)):
        single = samples.astype(np.complex64)
        suppress(single, 0.0, 0.25)
        clip(single[None])
