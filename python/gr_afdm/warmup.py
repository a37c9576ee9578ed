"""`python -m gr_afdm.warmup` compiles every kernel now, so that no later run waits for one."""

import numpy as np

import gr_afdm
from gr_afdm.channel.continuous import ContinuousChannel
from gr_afdm.channel.profiles import draw_rays
from gr_afdm.dsp import pulse
from gr_afdm.dsp.compiler.precompile import in_parallel
from gr_afdm.link.fitting import fit_paths
from gr_afdm.link.transmitter import Frame
from gr_afdm.link.warm_up import RECEIVER_JOBS, warm_up_receiver
from gr_afdm.methods import ESTIMATORS
from gr_afdm.sensing.pulses import Pulse
from gr_afdm.sensing.segments import Segments
from gr_afdm.waveform import PRESETS

_JOBS = {
    "the simulator": "gr_afdm.warmup:_warm_up_symbols",
    "the radar": "gr_afdm.warmup:_warm_up_radar",
}


def compile_kernels() -> None:
    """Send a few symbols and one burst through everything."""
    with in_parallel(RECEIVER_JOBS | _JOBS):
        _warm_up_symbols()
        _warm_up_radar()
    for preset in PRESETS:
        warm_up_receiver(gr_afdm.Waveform.preset(preset))


def _warm_up_symbols() -> None:
    w, rng = gr_afdm.Waveform.preset("paper"), np.random.default_rng(0)
    paths = gr_afdm.random_paths(w, rng, 2)
    for precision in (np.complex128, np.complex64):
        sent = gr_afdm.idaft(w, gr_afdm.insert_pilot(w, np.ones((2, w.data_length), precision)))
        received = gr_afdm.apply_channel(w, gr_afdm.add_prefix(w, sent), paths)
    bins = gr_afdm.daft(w, gr_afdm.remove_prefix(w, received))
    for method in ESTIMATORS:
        gr_afdm.channel_error(w, paths, gr_afdm.estimate_paths(w, bins, method))
    gr_afdm.soft_bits(w, bins, paths, [1.0, 0.0], "ep", modulation="16qam")
    for method in ("elementwise", "segments"):
        gr_afdm.channel_matrix(w, paths[0], method)
    gr_afdm.channel_matrix(gr_afdm.Waveform(128, 1, 1, 0, rolloff=0.25), gr_afdm.Paths(1, 0, 0))
    ContinuousChannel(draw_rays("leo", rng), 1e6, rng, clock_ppm=1).finish(bins[0])
    pulse.match(
        np.ones(4 * pulse.MATCHED_REACH + 2, np.complex64), 2 * pulse.MATCHED_REACH, 1, 0.0, 0.25
    )
    fit_paths(np.ones(64, complex), np.ones(64), 0.25, (0, 1), 0.01)


def _warm_up_radar() -> None:
    """It builds each burst again, so this compiles the transmitter's peak reduction too."""
    w, frame = gr_afdm.Waveform.preset("sdr"), Frame(bytes(100))
    samples = np.pad(burst := gr_afdm.transmit(w, frame.payload), 512)
    segments = Segments(w, [Pulse(frame, samples, 512, 0.0, 0.0, len(burst) // 2, None)], ["auto"])
    segments.propagate(segments.correlate(segments.received).mean(axis=0))


if __name__ == "__main__":
    compile_kernels()
