"""The research bench: the paper's analysis, two bounds, and Monte Carlo sweeps.

The names in `__all__` are public. None of them needs GNU Radio to be imported.
"""

from gr_afdm.study.analysis import complexity, interference, orthogonality, sinr, sinr_loss
from gr_afdm.study.bounds import cramer_rao_bound, matched_filter_bound
from gr_afdm.study.sweeps.packets import PacketTrial
from gr_afdm.study.sweeps.sweep import simulate
from gr_afdm.study.sweeps.symbols import SymbolTrial
from gr_afdm.study.sweeps.waveforms import WaveformTrial

__all__ = [
    "PacketTrial",
    "SymbolTrial",
    "WaveformTrial",
    "complexity",
    "cramer_rao_bound",
    "interference",
    "matched_filter_bound",
    "orthogonality",
    "simulate",
    "sinr",
    "sinr_loss",
]
