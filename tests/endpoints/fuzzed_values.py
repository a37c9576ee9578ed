"""What fuzzing.py damages besides files of samples: measurements, messages and options.

Each target goes on to use what it has read, since a value may pass its parser and fail later.
"""

import contextlib
import json

import numpy as np
import pmt

from gr_afdm import Receiver, Waveform, transmit
from gr_afdm.blocks.runtime import tags
from gr_afdm.blocks.runtime.burst_messages import read_burst_message, to_burst_message
from gr_afdm.blocks.runtime.messages import to_message
from gr_afdm.channel.replay import Replay
from gr_afdm.channel.simulator import Simulator
from gr_afdm.cli.options.channel import channel_options
from gr_afdm.cli.options.design import designed, scenario_options
from gr_afdm.cli.options.quantity import UNITS, in_chips, quantity
from gr_afdm.cli.options.settings import TABLES, defaults_for, parse_settings
from gr_afdm.cli.options.trials import number_list
from gr_afdm.endpoints import addresses
from gr_afdm.endpoints.radios.hackrf import HackRf
from gr_afdm.endpoints.radios.soapy import SoapyRadio
from gr_afdm.endpoints.radios.tuning import Tuning
from gr_afdm.endpoints.radios.uhd import Usrp
from gr_afdm.experiment import packets
from gr_afdm.experiment.fading import rays_in
from gr_afdm.experiment.identification import Decoded, Identifier
from gr_afdm.experiment.known_channel import KnownChannel
from gr_afdm.experiment.losses import SentCounter
from gr_afdm.experiment.scores import Totals, score
from gr_afdm.experiment.sent import SentBurst
from gr_afdm.link.format.burst import UnknownFormat
from gr_afdm.link.timeline import Timeline

SDR = Waveform.preset("sdr")
SIGNAL = np.ones(600, np.complex64)
LABEL = packets.Label(packets.Run(40, 9, 1, 0.01), 3)
PATHS = b"""burst,time_s,delay_s,doppler_hz,gain_real,gain_imag,format_version
0,0.0001,0,100,1,0,1
0,0.0001,2e-06,-800,0.1,0.5,1
1,0.0002,1e-07,90,0.9,0.2,1
"""
MEASURED = b'{"waveform": {"chip_rate": 1e6, "subcarriers": 1024}}'
FADINGS = {
    "drifting": b'{"profile":"rician","seed":3,"doppler":900,"max_delay":2e-6,"count":2,'
    b'"k_factor_db":3,"doppler_rate":5}',
    "passing": b'{"profile":"train","doppler":900,"pass_time":2}',
    "fixed": b'{"profile":[[0,0,0],[2e-6,-800,-3]]}',
}
INTERFERERS = [
    b"tone,10,frequency=260k,on=1ms,off=2ms",
    b"ook,20,rate=2400",
    b"chirp,0,bandwidth=125k,duration=0.001",
    b"hopping,5,bandwidth=1M,duration=0.002,rate=9600,deviation=15k",
    b"impulses,15,rate=600,duration=0.00001",
    b"pulses,0,rate=100000,duration=0.000001",
    b"recording,0,rate=1000000,file=band.cf32",
]
CHANNEL = b"""version = 1
[channel]
snr = 20
path = ["1us,50,0", "0,0,-3"]
doppler_rate = 5
carrier_offset = "3k"
clock_ppm = 2
backoff = 6
phase_noise = 20
iq_imbalance = "0.5,3"
antennas = 2
second_gain = -3
second_snr = 10
seed = 1
"""


def measurement_targets(folder, reception):
    def replayed(paths=PATHS, settings=MEASURED):
        (folder / "paths.csv").write_bytes(paths)
        (folder / "settings.json").write_bytes(settings)
        assert np.isfinite(Replay(folder, 2e6)(SIGNAL)).all()

    def test_packet(plain):
        """Damaged before it is scrambled, or it would hardly ever be taken for one."""
        counter = SentCounter()
        with contextlib.suppress(UnknownFormat):
            if len(plain) > 2 and (label := packets.label_of(packets._scrambled(plain))):
                counter.add(label, 1.0, 0.002)
        Totals().summary(counter.counts(2.0)["sent"])

    def fading(text):
        """A packet from the air states this, so nothing in it may end a measurement."""
        if rays := rays_in(text):
            sent = SentBurst(SDR, reception.arrival.header, packets.payload_of(LABEL))
            try:
                KnownChannel(sent, rays, 0.5, reception.first_pass)
            except ValueError as error:
                raise AssertionError(error) from None

    return {
        "test packet": (packets._scrambled(packets.payload_of(LABEL)), test_packet),
        **{f"{name} fading": (text, fading) for name, text in FADINGS.items()},
        "paths": (PATHS, replayed),
        "paths, semicolons": (PATHS.replace(b",", b";").replace(b".", b","), replayed),
        "measured waveform": (MEASURED, lambda settings: replayed(settings=settings)),
    }


def message_targets(reception):
    """A block gets whole PMTs, so these are damaged as JSON and then converted."""
    message = to_burst_message(reception)
    fields = pmt.to_python(pmt.car(message))
    bits, fields["variance"] = fields.pop("bits"), fields["variance"].tolist()

    def burst(value):
        if isinstance(value, dict):
            value = {"bits": bits} | value
        read = read_burst_message(SDR, pmt.cons(as_pmt(value), pmt.cdr(message)))
        counter, span = SentCounter(), (read.pop("sample"), read.pop("samples"))
        identifier = Identifier(SDR)
        for verdict in identifier.add(Decoded(**read), None) + identifier.flush():
            if verdict.label:
                counter.add(verdict.label, *span)
                payload = packets.payload_of(verdict.label)
                score(verdict.decoded, SentBurst(SDR, verdict.decoded.header, payload))
        counter.counts(sum(span))

    def time_tag(value):
        timeline = Timeline(2e6)
        timeline.mark(0, tags.time_of("A tag", as_pmt(value)))
        to_message(timeline.stamped(reception.arrival).time)

    return {
        "burst message": (json.dumps(fields).encode(), from_json(burst)),
        "time tag": (b"[1800000000, 0.25]", from_json(time_tag)),
    }


def option_targets(folder):
    SIGNAL.tofile(folder / "band.cf32")

    def channel(**given):
        defaults = {name: p.default for name, p in channel_options.__signature__.parameters.items()}
        # A command turns the OSError of a missing recording into one line.
        with contextlib.chdir(folder), contextlib.suppress(OSError):
            simulator = Simulator(2e6, signal_power=1, **channel_options(**defaults | given))
            assert np.isfinite(simulator.finish(SIGNAL)).all()

    def channel_settings(data):
        given = defaults_for("channel", parse_settings(data))
        channel(**{key: given[key] for key in given.keys() & TABLES["channel"].keys() - {"level"}})

    def quantities(text):
        for unit in UNITS:
            with contextlib.suppress(ValueError):
                assert not np.isnan(float(quantity(text, unit)))
        in_chips(quantity(text, "CHIPS_OR_TIME"), 1e6)

    def design(text):
        speed, delay, band = (*text.split(" "), "", "")[:3]
        scenario = scenario_options(speed, quantity(delay, "SECONDS"), quantity(band, "HZ"))
        designed(scenario, 5.9e9, None, {})

    def radio(driver):
        """Making one only checks its name. No driver is loaded, and no device is opened."""
        return lambda name: driver(name, False, Tuning()).default_rate(1e6)

    texts = {
        "quantity": (b"1.5e1 us", quantities),
        "number list": (b"0,5dB,-3:10:0.5", lambda text: number_list("--add-noise", text)),
        "design": (b"500km/h 2us 2.5M", design),
        "uhd": (b"uhd:type=b200,serial=31A2B3C", radio(Usrp)),
        "osmosdr": (b"osmosdr:hackrf=0,bias=1,name='a b'", radio(HackRf)),
        "soapy": (b"soapy:driver=hackrf,serial=12", radio(SoapyRadio)),
        "radio channels": (b"0,1", lambda text: Tuning(channel=text)),
        "address": (b"tcp://127.0.0.1:5555", addresses.zmq_endpoint),
    }
    for text in INTERFERERS:
        texts[text.decode().split(",")[0]] = text, lambda text: channel(interferer=[text])
    targets = {name: (sound, from_text(read)) for name, (sound, read) in texts.items()}
    return targets | {"channel settings": (CHANNEL, channel_settings)}


def value_targets(folder):
    """By name: a sound input, and what reads it."""
    receiver = Receiver(SDR)
    burst = transmit(SDR, packets.payload_of(LABEL), sequence=LABEL.place)
    (reception,) = receiver.push(np.pad(burst, 100)) + receiver.flush()
    targets = measurement_targets(folder, reception) | message_targets(reception)
    return targets | option_targets(folder)


def from_text(read):
    """As Python gets an argument. A message may repeat all that the user typed."""

    def read_bytes(data):
        try:
            read(data.decode(errors="surrogateescape"))
        except ValueError as error:
            if type(error) is ValueError and "\n" not in str(error):
                raise ValueError("refused") from None
            raise

    return read_bytes


def from_json(read):
    def read_bytes(data):
        try:
            value = json.loads(data)
        except (ValueError, RecursionError):
            return
        read(value)

    return read_bytes


def as_pmt(value, depth=0):
    match value:
        case dict() if depth < 9:
            pairs = pmt.make_dict()
            for key, item in value.items():
                pairs = pmt.dict_add(pairs, as_pmt(key), as_pmt(item, depth + 1))
            return pairs
        case list() if depth < 9:
            return pmt.make_tuple(*(as_pmt(item, depth + 1) for item in value[:9]))
        case int() if abs(value) >= 1 << 63:
            return pmt.from_uint64(value % (1 << 64))
        case str():
            return pmt.intern(value.encode(errors="replace").decode())
        case int() | float() | np.ndarray():
            return pmt.to_pmt(value)
    return pmt.PMT_NIL
