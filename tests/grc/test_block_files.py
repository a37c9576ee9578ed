"""The block descriptions, as Companion's own code reads them."""

import inspect
from pathlib import Path

import pmt
import pytest
import yaml
from gnuradio import gr

import gr_afdm
from gr_afdm import methods
from gr_afdm.channel.profiles import PROFILES
from gr_afdm.link.schemes import SCHEMES
from gr_afdm.waveform import PRESETS

Constants = pytest.importorskip("gnuradio.grc.core.Constants")
Platform = pytest.importorskip("gnuradio.grc.core.platform").Platform
schema = pytest.importorskip("gnuradio.grc.core.schema_checker")
application = pytest.importorskip("tests.views.qt").application

FOLDER = Path(__file__).parents[2] / "grc"
FILES = {
    path.name.removesuffix(".block.yml"): yaml.safe_load(path.read_text())
    for path in sorted(FOLDER.glob("*.block.yml"))
}
WAVEFORM = "variable_afdm_waveform"
BLOCKS = [key for key in FILES if key != WAVEFORM]


@pytest.fixture(scope="module")
def platform(tmp_path_factory):
    newer = "install_prefix" in inspect.signature(Platform.Config).parameters
    prefix = {"install_prefix": gr.prefix()} if newer else {}
    platform = Platform(version=gr.version(), prefs=gr.prefs(), **prefix)
    folders = map(Path, platform.config.block_paths)
    stock = next(folder for folder in folders if (folder / "options.block.yml").exists())
    needed = [FOLDER, stock / "options.block.yml", *stock.glob("*.domain.yml")]
    with pytest.MonkeyPatch.context() as patch:
        cache = tmp_path_factory.mktemp("grc")  # Releases differ in where they keep it.
        patch.setattr(Constants, "CACHE_FILE", str(cache / "cache.json"), raising=False)
        patch.setenv("XDG_CACHE_HOME", str(cache))
        patch.setenv("HOME", str(cache))
        platform.build_library(list(map(str, needed)))
    return platform


def place(platform, key, **values):
    """The block on a new canvas, with these parameters typed in."""
    graph = platform.make_flow_graph()
    graph.options_block.params["generate_options"].set_value("qt_gui")
    block = graph.new_block(key)
    for name, value in ({"id": "under_test"} | values).items():
        block.params[name].set_value(value)
    graph.rewrite()
    graph.validate()
    return block


def complaints(block):
    return [text for _, text in block.iter_error_messages() if "not connected" not in text]


def build(block):
    """Run the code that Companion would generate for the block."""
    application()
    owner = type("Flowgraph", (), {"top_layout": type("Layout", (), {"addWidget": id})})()
    code = (
        block.templates.render("var_make") or f"self.under_test = {block.templates.render('make')}"
    )
    exec(f"{block.templates.render('imports')}\n{code}", {"self": owner})
    return owner.under_test


def choices(key, name):
    (parameter,) = (p for p in FILES[key]["parameters"] if p["id"] == name)
    assert len(parameter["options"]) == len(parameter["option_labels"])
    return [option.strip("'") for option in parameter["options"]]


def test_every_public_block_has_a_description():
    public = set(dir(gr_afdm)) - set(gr_afdm.__all__) - {"__version__"}
    assert {key.removeprefix("afdm_") for key in BLOCKS} - {"throttle"} == public  # a stock block


def test_new_blocks_agree_on_their_waveform():
    defaults = {
        p["default"] for f in FILES.values() for p in f["parameters"] if p["id"] == "waveform"
    }
    assert defaults == {f"gr_afdm.Waveform.preset({FILES[WAVEFORM]['parameters'][0]['default']!r})"}


@pytest.mark.parametrize("key", FILES)
def test_a_description_is_well_formed_documented_and_checked(key):
    validator = schema.Validator(schema.BLOCK_SCHEME)
    assert validator.run(FILES[key]) and not validator.messages
    assert FILES[key]["id"] == key and FILES[key]["documentation"] and FILES[key]["asserts"]


@pytest.mark.parametrize(
    ("key", "name", "table"),
    [
        ("afdm_channel_estimator", "method", methods.ESTIMATORS),
        ("afdm_receiver", "estimator", methods.ESTIMATORS),
        ("afdm_receiver", "equalizer", methods.EQUALIZERS),
        ("afdm_equalizer", "method", methods.EQUALIZERS),
        ("afdm_channel_estimator", "modulation", methods.MODULATIONS),
        ("afdm_equalizer", "modulation", methods.MODULATIONS),
        ("afdm_soft_demapper", "modulation", methods.MODULATIONS),
        ("afdm_error_meter", "modulation", methods.MODULATIONS),
        ("afdm_framer", "mcs", SCHEMES),
        ("afdm_transmitter", "mcs", SCHEMES),
        ("afdm_continuous_channel", "profile", [*PROFILES, "fixed"]),
        (WAVEFORM, "source", [*PRESETS, "grid", "physical"]),
    ],
)
def test_a_drop_down_offers_what_the_library_has(key, name, table):
    unused = {"one-tap"} if key == "afdm_equalizer" else set()  # It is OFDM's.
    assert choices(key, name) == [each for each in table if each not in unused]


@pytest.mark.parametrize("key", BLOCKS)
def test_the_defaults_and_each_fixed_choice_make_a_block_with_the_ports_drawn(
    platform, key, tmp_path
):
    (tmp_path / "file").touch()
    needed = {"path": f"{tmp_path}/file", "address": f"ipc://{tmp_path}/taps"}
    needed = {p["id"]: repr(needed[p["id"]]) for p in FILES[key]["parameters"] if p["id"] in needed}
    enums = (p for p in FILES[key]["parameters"] if p["dtype"] == "enum")
    changes = [{p["id"]: o} for p in enums for o in p["options"] if o != p["default"]]
    for change in [{}, *changes]:
        block = place(platform, key, **needed, **change)
        assert not complaints(block), change
        made = build(block)
        for drawn, signature, messages in (
            (block.active_sinks, made.input_signature(), "in"),
            (block.active_sources, made.output_signature(), "out"),
        ):
            streams = [port for port in drawn if port.domain == "stream"]
            assert signature.min_streams() <= len(streams) <= signature.max_streams()
            for index, port in enumerate(streams):
                size = Constants.TYPE_TO_SIZEOF[port.dtype] * port.vlen
                assert size == signature.sizeof_stream_item(index), (change, port)
            for port in (port for port in drawn if port.domain == "message"):
                assert has_message_port(made, port.key, messages), port
        for callback in block.templates.render("callbacks"):
            exec(f"made.{callback}", {"made": made, "gr_afdm": gr_afdm})


def has_message_port(made, name, side):
    if isinstance(made, gr.hier_block2):
        return made.message_port_is_hier(pmt.intern(name))
    return name in pmt.write_string(getattr(made.to_basic_block(), f"message_ports_{side}")())


@pytest.mark.parametrize("method", methods.ESTIMATORS)
def test_the_estimator_shows_only_its_methods_options_with_their_defaults(platform, method):
    block = place(platform, "afdm_channel_estimator", method=repr(method))
    function = methods.resolve("estimator", methods.ESTIMATORS, method, {})
    own = inspect.signature(function).parameters
    shown = {k: p for k, p in block.params.items() if p.category == "Tuning" and p.hide != "all"}
    assert shown.pop("more") and shown
    for name, parameter in shown.items():
        assert str(parameter.get_evaluated()) in ("None", str(own[name].default)), name


def test_a_users_own_estimator_is_handed_the_changed_options_alone(platform, monkeypatch):
    block = place(platform, "afdm_channel_estimator", method="len", max_paths="2", more="{'a': 1}")
    monkeypatch.setattr(gr_afdm, "channel_estimator", lambda *_, **options: options)
    own = {"refinements": 0, "modulation": "qpsk", "report_interval": 100}
    assert not complaints(block) and build(block) == own | {"max_paths": 2, "a": 1}


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ({"source": "paper"}, gr_afdm.Waveform.preset("paper")),
        ({}, gr_afdm.Waveform.preset("sdr")),
        ({"source": "grid", "subcarriers": "135"}, gr_afdm.Waveform(135, 4, 2, chip_rate=256e3)),
        ({"source": "physical", "pulse": "rrc", "subcarriers": "512", "chip_rate": "1e6",
          "delay_spread": "3e-6"}, gr_afdm.Waveform(512, 3, 2, chip_rate=1e6, rolloff=0.25)),
    ],
)  # fmt: skip
def test_the_waveform_on_the_canvas_is_the_one_that_runs(platform, values, expected):
    block = place(platform, WAVEFORM, **values)
    assert not complaints(block)
    assert block.parent.namespace["under_test"] == build(block) == expected


@pytest.mark.parametrize(
    ("key", "values", "reason"),
    [
        (WAVEFORM, {"source": "grid", "subcarriers": "64"}, "leaves no data bins"),
        ("afdm_modulator", {"waveform": "256"}, "Waveform"),
        ("afdm_channel_model", {"kind": "fixed", "delays": "[0, 1, 9]"}, "max_delay"),
        ("afdm_equalizer", {"method": "'zf'"}, "EQUALIZERS"),
        ("afdm_receiver", {"sample_rate": "1e6"}, "sample_rate"),
    ],
)
def test_an_impossible_parameter_turns_the_block_red(platform, key, values, reason):
    assert reason in " ".join(complaints(place(platform, key, **values)))
