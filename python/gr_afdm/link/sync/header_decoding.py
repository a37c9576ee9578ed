"""Decode headers with a list: Viterbi's best path first, and then its rivals, until a CRC holds.

A header is short and has a CRC, so a wrong decoding is nearly always one detour from the right one.
Trying each detour gains about a decibel, which lets the header reach as low as the strongest code.
"""

import logging
from typing import NamedTuple

import numpy as np

from gr_afdm.dsp.compiler.jit import inline, kernel, step
from gr_afdm.link.coding.slots import interleaver, scrambler
from gr_afdm.link.coding.trellis import BRANCH_BITS, HALF, STATES, TAIL
from gr_afdm.link.format.burst import HEADER_CELLS, Header, UnknownFormat, parse_header
from gr_afdm.waveform import Waveform

log = logging.getLogger("gr_afdm")

_BYTES = 7
_STEPS = 8 * _BYTES + TAIL
_FAILED, _BEST, _RIVAL = range(3)


class _Trellis(NamedTuple):
    places: np.ndarray  # [coded bit, copy]: where it lies among the floats of a header's bins
    signs: np.ndarray  # the same shape: −1 where the scrambler inverts it
    outputs: np.ndarray  # BRANCH_BITS, as ±1
    metrics: np.ndarray  # [step, state]
    choices: np.ndarray  # [step, state]: the top bit of the best state to come from
    best: np.ndarray  # [step]: the state after it, on the best path
    rival: np.ndarray


class HeaderDecoder:
    """Turns equalized bins into headers."""

    def __init__(self, waveform: Waveform) -> None:
        self._waveform = waveform
        slots = interleaver(2 * HEADER_CELLS).reshape(2 * _STEPS, -1)
        symbol, cell = np.divmod(slots // 2, waveform.data_length)
        self._trellis = _Trellis(
            2 * (symbol * waveform.subcarriers + waveform.data_indices[cell]) + slots % 2,
            1 - 2 * scrambler()[slots].astype(np.float32),
            2 * BRANCH_BITS.astype(np.float32) - 1,
            np.zeros((_STEPS + 1, STATES), np.float32),
            np.zeros((_STEPS, STATES), np.bool_),
            np.zeros(_STEPS, np.intp),
            np.zeros(_STEPS, np.intp),
        )

    def decode(self, bins: np.ndarray, warned: set[str]) -> list[Header | None]:
        """Each burst's header, or None. `bins` is complex64, shape (bursts, symbols × N).

        A format that this release does not know gets a warning, unless that is in `warned`.
        """
        results = np.empty((len(bins), 1 + _BYTES), np.uint8)
        _decode_all(self._trellis, bins.view(np.float32), results)
        return [self._parse(row.tobytes(), warned) for row in results]

    def _parse(self, result: bytes, warned: set[str]) -> Header | None:
        try:
            header = None if result[0] == _FAILED else parse_header(result[1:])
        except UnknownFormat as error:
            # Among so many rivals, one may pass the CRC by chance.
            if result[0] == _BEST and str(error) not in warned:
                warned.add(str(error))
                log.warning("%s Such bursts are skipped.", error)
            return None
        # A sender with another preset may use a waveform that does not fit this one's symbols.
        return None if header and header.kind and header.layout(self._waveform).fault else header


@kernel
def _decode_all(trellis: _Trellis, floats: np.ndarray, results: np.ndarray) -> None:
    """Each row of `results` gets _FAILED, _BEST or _RIVAL, and then the header's bytes."""
    choices, best, rival = trellis.choices, trellis.best, trellis.rival
    for burst in range(len(floats)):
        _add_compare_select(trellis, floats[burst])
        best[-1] = 0
        _trace_back(choices, best, _STEPS - 1, False)
        result = results[burst]
        result[0] = _BEST if _pack_and_check(best, result[1:]) else _FAILED
        for rejoins in range(TAIL, _STEPS):
            if result[0] != _FAILED:
                break
            for later in range(rejoins, _STEPS):
                rival[later] = best[later]
            _trace_back(choices, rival, rejoins, True)
            result[0] = _RIVAL if _pack_and_check(rival, result[1:]) else _FAILED


@inline
def _add_compare_select(trellis: _Trellis, floats: np.ndarray) -> None:
    places, signs, outputs, metrics, choices, _, _ = trellis
    for state in range(STATES):
        metrics[0, state] = -1e30 if state else 0
    for time in range(_STEPS):
        first = second = np.float32(0)
        for copy in range(places.shape[1]):
            first += floats[places[2 * time, copy]] * signs[2 * time, copy]
            second += floats[places[2 * time + 1, copy]] * signs[2 * time + 1, copy]
        for state in range(HALF):
            branch = outputs[0, state] * first + outputs[1, state] * second
            for bit in range(2):
                low, high = metrics[time, state] + branch, metrics[time, state + HALF] - branch
                metrics[time + 1, 2 * state + bit] = max(low, high)
                choices[time, 2 * state + bit], branch = high > low, -branch


@step
def _trace_back(choices: np.ndarray, states: np.ndarray, last: int, detour: bool) -> None:
    """Fill `states` before step `last`. A detour enters that step by the branch that lost."""
    for time in range(last, 0, -1):
        top = choices[time, states[time]] != (detour and time == last)
        states[time - 1] = (states[time] >> 1) + top * HALF


@step
def _pack_and_check(states: np.ndarray, data: np.ndarray) -> bool:
    """Write a path's bytes to `data`, and say whether their CRC-16 holds."""
    crc = 0xFFFF
    for time in range(8 * _BYTES):
        bit = states[time] & 1
        data[time // 8] = (data[time // 8] << 1) + bit & 0xFF
        crc = (crc << 1 & 0xFFFF) ^ (0x1021 * (crc >> 15 ^ bit))
    return crc == 0
