"""The taps of the standards' channels. docs/channels.md says how each was checked."""

from typing import NamedTuple


class ChannelTaps(NamedTuple):
    """A tapped delay line. Its taps fade, and a direct path at delay 0 does not.

    Attributes:
        nanoseconds, decibels: Each tap's delay and mean power.
        direct_db: The direct path's power; None if there is none.
        one_sided: Each tap's largest Doppler shift in hertz, if its spectrum reaches only from 0 to
            that. Otherwise the spectrum is the classical one.
    """

    nanoseconds: tuple[float, ...]
    decibels: tuple[float, ...]
    direct_db: float | None = None
    one_sided: tuple[float, ...] | None = None


TAPS = {
    # 3GPP TS 36.101 annex B.2.
    "epa": ChannelTaps((0, 30, 70, 90, 110, 190, 410), (0, -1, -2, -3, -8, -17.2, -20.8)),
    "eva": ChannelTaps(
        (0, 30, 150, 310, 370, 710, 1090, 1730, 2510),
        (0, -1.5, -1.4, -3.6, -0.6, -9.1, -7, -12, -16.9),
    ),
    "etu": ChannelTaps(
        (0, 50, 120, 200, 230, 500, 1600, 2300, 5000), (-1, -1, -1, 0, 0, 0, -3, -5, -7)
    ),
    # 3GPP TS 38.101-4 annex B.2.
    "tdl-a": ChannelTaps(
        (0, 10, 15, 20, 25, 50, 65, 75, 105, 135, 150, 290),
        (-15.5, 0, -5.1, -5.1, -9.6, -8.2, -13.1, -11.5, -11, -16.2, -16.6, -26.2),
    ),
    "tdl-b": ChannelTaps(
        (0, 10, 20, 30, 35, 45, 55, 120, 170, 245, 330, 480),
        (0, -2.2, -0.6, -0.6, -0.3, -1.2, -5.9, -2.2, -0.8, -6.3, -7.5, -7.1),
    ),
    "tdl-c": ChannelTaps(
        (0, 65, 70, 190, 195, 200, 240, 325, 520, 1045, 1510, 2595),
        (-6.9, 0, -7.7, -2.5, -2.4, -9.9, -8, -6.6, -7.1, -13, -14.2, -16),
    ),
    # 3GPP TR 38.811 tables 6.9.2-1 to 6.9.2-4, for an RMS delay spread of 100 ns.
    "ntn-tdl-a": ChannelTaps((0, 108.11, 284.16), (0, -4.675, -6.482)),
    "ntn-tdl-b": ChannelTaps((0, 72.49, 74.10, 573.92), (0, -1.973, -4.332, -11.914)),
    "ntn-tdl-c": ChannelTaps((0, 1481.24), (-10.618, -23.373), -0.394),
    "ntn-tdl-d": ChannelTaps((0, 55.96, 733.40), (-11.991, -9.887, -16.771), -0.284),
    # IEEE 802.11's vehicle-to-vehicle models, at 5.9 GHz.
    "highway": ChannelTaps((100, 167, 500), (-10, -15, -20), 0, (689, -492, 886)),
    "highway-nlos": ChannelTaps((200, 433, 700), (-2, -5, -7), 0, (689, -492, 886)),
}
