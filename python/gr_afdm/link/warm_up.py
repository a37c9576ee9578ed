"""Load a receiver's kernels and tables ahead of time, so that no burst waits for one."""

from functools import lru_cache

import numpy as np

from gr_afdm.detection.equalize import equalize
from gr_afdm.detection.soft import bit_ratios
from gr_afdm.dsp.compiler.precompile import in_parallel
from gr_afdm.estimation.estimate import estimate_paths
from gr_afdm.estimation.joint.diffuse import grid_paths, has_grid
from gr_afdm.estimation.window import observe
from gr_afdm.link.coding.codes import warm_up_codes
from gr_afdm.link.interference.warm_up import warm_up_suppression
from gr_afdm.link.receiver import Receiver
from gr_afdm.link.sync.synchronization import Synchronizer
from gr_afdm.link.transmitter import transmit
from gr_afdm.methods import Method
from gr_afdm.paths import Paths
from gr_afdm.waveform import Waveform

RECEIVER_JOBS = {
    "the synchronizer": f"{__name__}:_warm_up_synchronizer",
    "the equalizer": f"{__name__}:_warm_up_solver",
    "the estimator": f"{__name__}:_warm_up_estimator",
    "interference suppression": f"{__name__}:warm_up_suppression",
    "the codes": f"{__name__}:warm_up_codes",
}
"""Parts that can be compiled side by side."""


def warm_up_receiver(
    waveform: Waveform, estimator: Method = "joint", equalizer: Method = "lmmse"
) -> None:
    """Send one burst through every path of the receiver. A user's own function is not called."""
    with in_parallel(RECEIVER_JOBS):
        _warm_up(
            waveform,
            estimator if isinstance(estimator, str) else "joint",
            equalizer if isinstance(equalizer, str) else "lmmse",
        )


@lru_cache(maxsize=16)
def _warm_up(waveform: Waveform, estimator: str, equalizer: str) -> None:
    warm_up_codes()
    warm_up_suppression()
    _warm_up_solver()
    receiver = Receiver(waveform, estimator=estimator, equalizer=equalizer)
    for reception in receiver.push(transmit(waveform, b"\0")) + receiver.flush():
        # The CRC covers the header, so under another number the burst gets every retry.
        wrong, first = reception.arrival.header._replace(sequence=1), reception.first_pass
        reception.metadata()
        if has_grid(waveform):
            grid_paths(waveform, observe(waveform, first.bins))
        bit_ratios(first.symbols, first.variance, "16qam")
        receiver.decoder.finish(reception.arrival._replace(header=wrong), first)


def _warm_up_synchronizer() -> None:
    w = Waveform.preset("sdr")
    Synchronizer(w).push(np.pad(transmit(w, b"\0"), 4096))


def _warm_up_solver() -> None:
    """It has a kernel for single precision in sixteen lanes, for eight lanes, and for doubles."""
    w = Waveform(128, 1, 1, 0, rolloff=0.25)
    for noise, tolerance in ((0.1, 0.0), (0.1, 0.3), (0.0, 0.0)):
        equalize(w, np.zeros(w.subcarriers), Paths(*np.ones((3, 1))), noise, tolerance=tolerance)


def _warm_up_estimator() -> None:
    w = Waveform.preset("sdr")
    estimate_paths(w, np.ones(w.subcarriers, np.complex64), "joint")
