"""The monitor's window."""

import math
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

from PyQt5 import QtCore, QtWidgets

from gr_afdm.views import charts, style
from gr_afdm.views.delay_doppler import DelayDopplerMap
from gr_afdm.views.link_state import SILENT_SECONDS, LinkState, number

_NOTHING = "–"
_HINT = (
    "Nothing is published at {} yet. Give afdm rx or afdm link this address as --taps, or add the "
    "block AFDM Monitor Taps to your flowgraph."
)
_SHEET = f"""
    QWidget#window {{ background: {style.BACKGROUND}; }}
    QFrame#tile {{ background: {style.PANEL}; }}
    QLabel {{ color: {style.MUTED}; font-size: 9pt; }}
"""
_TILES = (
    {
        "Receiver": 6,
        "Tuned to": 8,
        "Delivered": 6,
        "Lost": 8,
        "Overflows": 5,
        "Clipping": 6,
        "Interference": 8,
    },
    {"SNR": 5, "Level": 6, "Scheme": 9, "Carrier offset": 7, "Removed": 19, "Arrived": 12},
    {
        "Link": 6,
        "Sending with": 9,
        "Goodput out": 7,
        "Goodput in": 7,
        "Retries": 9,
        "Round trip": 6,
    },
)
"""Rows for the receiver, its latest burst and a two-way link: each tile's caption and width."""
_FIRST_DATE = 1e9  # Earlier times are not Unix times, but count from a radio's start.


class Window:
    """Rows of figures over five plots. `widget` is the window itself."""

    def __init__(self, state: LinkState, address: str) -> None:
        self._state = state
        self.widget = QtWidgets.QWidget()
        self.widget.setObjectName("window")
        self.widget.setStyleSheet(_SHEET)
        self.widget.setWindowTitle(f"AFDM monitor: {address}")
        self.map, self.constellation = DelayDopplerMap(), charts.Constellation()
        self.spectrum = charts.Spectrum()
        self.snr, self.loss = charts.SnrHistory(state.history), charts.LossHistory(state.history)
        self.tiles: dict[str, QtWidgets.QLabel] = {}
        figures, grid = QtWidgets.QVBoxLayout(), QtWidgets.QGridLayout(self.widget)
        for tiles in _TILES:
            figures.addLayout(row := QtWidgets.QHBoxLayout())
            for caption, share in tiles.items():
                row.addWidget(self._make_tile(caption), share)
        self.hint = QtWidgets.QLabel(_HINT.format(address))
        self.hint.setTextFormat(QtCore.Qt.TextFormat.PlainText)
        self.hint.setStyleSheet(f"color: {style.AMBER}; font-size: 11pt;")
        self.hint.setWordWrap(True)
        figures.addWidget(self.hint)
        grid.setSpacing(8)
        grid.addLayout(figures, 0, 0, 1, 3)
        grid.addWidget(self.map.widget, 1, 0, 1, 2)
        grid.addWidget(self.constellation.widget, 1, 2)
        for column, plot in enumerate((self.spectrum.widget, self.snr.widget, self.loss.widget)):
            grid.addWidget(plot, 2, column)
            grid.setColumnStretch(column, 1)
        grid.setRowStretch(1, 3)
        grid.setRowStretch(2, 2)
        self.widget.resize(1280, 700)

    def draw(self, now: float) -> None:
        """Bring everything up to date."""
        state = self._state
        self.hint.setVisible(math.isinf(state.heard))
        self._draw_map()
        self.spectrum.draw(state)
        self.constellation.draw(state)
        self.snr.draw(state, now)
        self.loss.draw(state, now)
        for caption in _TILES[-1]:
            self.tiles[caption].parentWidget().setVisible(bool(state.link))
        for caption, (text, colour) in (self._figures(now) | self._link_figures(now)).items():
            tile, sheet = self.tiles[caption], f"color: {colour}; font-size: 14pt;"
            tile.setText(text)
            if tile.styleSheet() != sheet:
                tile.setStyleSheet(sheet)

    def _make_tile(self, caption: str) -> QtWidgets.QFrame:
        frame = QtWidgets.QFrame()
        frame.setObjectName("tile")
        value = self.tiles[caption] = QtWidgets.QLabel()
        value.setTextFormat(QtCore.Qt.TextFormat.PlainText)
        # The tiles keep their widths as the figures change.
        value.setSizePolicy(QtWidgets.QSizePolicy.Ignored, QtWidgets.QSizePolicy.Fixed)
        column = QtWidgets.QVBoxLayout(frame)
        column.setSpacing(2)
        column.addWidget(QtWidgets.QLabel(caption))
        column.addWidget(value)
        return frame

    def _draw_map(self) -> None:
        state = self._state
        if not state.channels:
            return
        delay, doppler = (number(state.burst, key, 0) for key in ("max_delay_s", "max_doppler_hz"))
        self.map.set_extent(delay if delay > 1e-12 else 1e-6, doppler if doppler > 1e-3 else 1e3)
        self.map.show_paths(list(state.channels))
        state.channels.clear()

    def _figures(self, now: float) -> dict[str, tuple[str, str]]:
        state, burst, totals = self._state, self._state.burst, self._state.totals
        if now - state.heard > SILENT_SECONDS:
            status = "● Waiting" if math.isinf(state.heard) else "● Stopped", style.MUTED
        elif now - state.burst_time > SILENT_SECONDS:
            status = "● Listening", style.AMBER
        else:
            status = "● Receiving", style.GREEN
        is_fresh = now - state.burst_time <= SILENT_SECONDS
        fresh = style.TEXT if is_fresh else style.MUTED
        delivered, overflows = (number(totals, key) for key in ("delivered", "overflows"))
        lost = f"{state.lost:,.0f} ({state.lost / max(state.lost + delivered, 1):.1%})"
        quiet = "● no", style.GREEN if now - state.heard <= SILENT_SECONDS else style.MUTED
        interfered, removed = state.interfered_share(now), _removed(burst)
        return {
            "Interference": (
                _figure("{:.0%} of the time", interfered),
                style.AMBER if interfered >= 0.005 else style.TEXT,
            ),
            "Removed": (removed or _NOTHING, style.AMBER if removed and is_fresh else fresh),
            "Tuned to": (_figure("{:.4f} MHz", number(burst, "rx_freq") / 1e6), fresh),
            "Arrived": (_arrival_time(burst), fresh),
            "Receiver": status,
            "SNR": (_figure("{:.1f} dB", number(burst, "snr_db")), fresh),
            "Level": (_figure("{:.0f} dBFS", number(burst, "level_dbfs")), fresh),
            "Carrier offset": (
                _figure("{:+.2f} kHz", number(burst, "carrier_offset_hz") / 1e3),
                fresh,
            ),
            "Scheme": (str(burst.get("mcs", _NOTHING))[:16], fresh),
            "Delivered": (_figure("{:,.0f}", delivered), style.TEXT),
            "Lost": (lost if totals else _NOTHING, style.TEXT),
            "Overflows": (
                _figure("{:,.0f}", overflows),
                style.AMBER if overflows > 0 else style.TEXT,
            ),
            "Clipping": ("● CLIPPING", style.RED) if state.is_clipping(now) else quiet,
        }

    def _link_figures(self, now: float) -> dict[str, tuple[str, str]]:
        link, is_fresh = self._state.link, now - self._state.heard <= SILENT_SECONDS
        connected = link.get("connected") is True
        status = ("● Connected", style.GREEN) if connected else ("● No peer", style.AMBER)
        status = status if "connected" in link else (_NOTHING, style.MUTED)
        retries, given_up = _figure("{:,.0f}", number(link, "retries")), number(link, "given_up")
        texts = {
            "Sending with": str(link.get("mcs", _NOTHING))[:16],
            "Goodput out": _figure("{:,.0f} kbit/s", number(link, "tx_goodput_bps") / 1e3),
            "Goodput in": _figure("{:,.0f} kbit/s", number(link, "rx_goodput_bps") / 1e3),
            "Retries": retries + (f"; {given_up:,.0f} given up" if given_up > 0 else ""),
            "Round trip": _figure("{:,.0f} ms", number(link, "round_trip_s") * 1e3),
        }
        colour = style.TEXT if is_fresh else style.MUTED
        figures = {caption: (text, colour) for caption, text in texts.items()}
        return figures | {"Link": status if is_fresh else ("● Stopped", colour)}


def _removed(burst: Mapping[str, Any]) -> str:
    level, share = number(burst, "interference_db"), number(burst, "interference_share", 0)
    if math.isnan(level):
        return ""
    return f"{burst.get('interference')!s:.16}, {level:+.0f} dB; {share:.0%} of signal"


def _arrival_time(burst: Mapping[str, Any]) -> str:
    pair = burst.get("rx_time")
    parts = dict(zip(("seconds", "fraction"), pair, strict=False)) if isinstance(pair, list) else {}
    seconds, fraction = number(parts, "seconds"), number(parts, "fraction")
    if not (0 <= seconds < 1e11 and 0 <= fraction < 1):
        return _NOTHING
    micro = f"{int(fraction * 1e6):06}"
    if seconds < _FIRST_DATE:
        return f"{seconds:.0f}.{micro} s"
    return f"{datetime.fromtimestamp(seconds, UTC):%H:%M:%S}.{micro} UTC"


def _figure(template: str, value: float) -> str:
    return _NOTHING if math.isnan(value) else template.format(value)
