"""What `afdm doctor` checks. It needs only the standard library, and runs on Python 3.9 too."""

import os
import platform
import shlex
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import gr_afdm
from gr_afdm.doctor.findings import BROKEN, NOTE, OK, Finding
from gr_afdm.doctor.folders import check_home, check_kernel_cache, home_fault
from gr_afdm.doctor.grc_files import MARKER, shipped
from gr_afdm.doctor.installers import in_conda, install_command
from gr_afdm.doctor.packages import (
    LEAST_VERSIONS,
    missing,
    pip_install,
    release,
    requirement,
    versions,
)
from gr_afdm.doctor.probe import run

_SYSTEM_PYTHON = "/usr/bin/python3"
_NEW_ENVIRONMENT = "conda create -n afdm -c conda-forge python=3.12 gnuradio"

_GNU_RADIO = "from gnuradio import gr; print(gr.version())"
# An array goes from C++ through a Python block and back: where NumPy and GNU Radio meet.
_ARRAYS = """
import numpy
from gnuradio import blocks, gr
class Double(gr.sync_block):
    def work(self, inputs, outputs):
        outputs[0][:] = 2 * inputs[0]
        return len(outputs[0])
top, double = gr.top_block(), Double("double", [numpy.float32], [numpy.float32])
source, sink = blocks.vector_source_f(numpy.ones(3, numpy.float32)), blocks.vector_sink_f()
top.connect(source, double, sink)
top.run()
assert list(sink.data()) == [2, 2, 2], "a Python block's output is wrong"
"""
_NUMBA = "import numba; assert numba.njit(lambda x: x + 1)(1) == 2; print(numba.__version__)"
_BLAS = """
import numpy, threadpoolctl
print(*{p["internal_api"] for p in threadpoolctl.threadpool_info() if p["user_api"] == "blas"})
"""
_COMPANION = """
import gi, gnuradio.grc
gi.require_version("Gtk", "3.0")
gi.require_version("PangoCairo", "1.0")
gi.require_foreign("cairo", "Context")
"""
_BLOCK_PATHS = """
import os
from gnuradio import gr
from gnuradio.grc.core.Config import Config
print(os.pathsep.join(Config(gr.version(), prefs=gr.prefs()).block_paths))
"""
_QT = """
import PyQt5.QtCore, pyqtgraph
print(PyQt5.QtCore.qVersion(), "with pyqtgraph", pyqtgraph.__version__)
"""


def examine() -> list[Finding]:
    """Run every check. No radio is opened, and nothing goes on the network."""
    checks = (_python, _gnu_radio, _home, _numpy, _packages, _numba, check_kernel_cache, _blas)
    extras = (_companion, _block_path, _qt, _uhd, _osmosdr, _soapy)
    with ThreadPoolExecutor(4) as pool:
        return list(pool.map(lambda check: check(), (*checks, *extras)))


def companion_fault() -> str:
    """Why Companion would not start; empty if it would."""
    return run(_COMPANION).fault


def _python() -> Finding:
    package = Path(gr_afdm.__file__).parent
    detail = f"{platform.python_version()} at {sys.executable}"
    if release(platform.python_version()) < (3, 11):
        return Finding("Python", BROKEN, f"{detail}; gr-afdm needs 3.11", _NEW_ENVIRONMENT)
    if run("import gr_afdm", plain=True).fault:
        remedy = (
            f"export PYTHONPATH={shlex.quote(str(package.parent))}${{PYTHONPATH:+:$PYTHONPATH}}"
        )
        return Finding("Python", NOTE, f"{detail}; only `afdm` finds gr_afdm", remedy)
    return Finding("Python", OK, f"{detail}; gr_afdm {gr_afdm.__version__} at {package}")


def _gnu_radio() -> Finding:
    version, fault = run(_GNU_RADIO)
    install = install_command("gnuradio", "gnuradio")
    if not fault:
        if release(version) >= (3, 10):
            return Finding("GNU Radio", OK, version)
        return Finding("GNU Radio", BROKEN, f"{version}; the blocks need 3.10", install)
    if _numpy_is_hidden():
        return Finding("GNU Radio", BROKEN, fault, _restore_numpy())
    if "No module named 'gnuradio'" not in fault:
        remedy = install_command("gnuradio", "gnuradio-core", again=True)
        return Finding("GNU Radio", BROKEN, fault, remedy)
    if in_conda():
        return Finding("GNU Radio", BROKEN, "not installed in this conda environment", install)
    for python in filter(None, (_SYSTEM_PYTHON, shutil.which("python3"))):
        if not run(_GNU_RADIO, python).fault:
            venv = f"{shlex.quote(python)} -m venv --system-site-packages ~/afdm"
            remedy = f"{venv} && ~/afdm/bin/pip install PATH_TO_THE_CHECKOUT"
            return Finding("GNU Radio", BROKEN, f"{python} has it, but this Python has not", remedy)
    return Finding("GNU Radio", BROKEN, "not installed", install)


def _home() -> Finding:
    return check_home(flowgraph_runs=not run(_ARRAYS).fault)


def _numpy_is_hidden() -> bool:
    """Whether a NumPy of another major version is imported in place of the system's."""
    found = versions("numpy")
    return bool(found) and release(found[0])[:1] != release(found[-1])[:1]


def _restore_numpy() -> str:
    """Every package goes in the command, so that pip also steps back those that need NumPy 2."""
    if in_conda() and not _numpy_is_hidden():  # pip replaced conda's own copy.
        return install_command("python3-numpy", "numpy", again=True)
    return pip_install(requirement(name) for name in LEAST_VERSIONS if name != "numpy")


def _numpy() -> Finding:
    version, fault = run("import numpy; print(numpy.__version__)")
    if fault:
        return Finding("NumPy", BROKEN, fault, install_command("python3-numpy", "numpy"))
    if _numpy_is_hidden():
        detail = (
            f"{version} hides the system's {versions('numpy')[-1]}, which GNU Radio is built for"
        )
        return Finding("NumPy", BROKEN if run(_ARRAYS).fault else NOTE, detail, _restore_numpy())
    if not (fault := run(_ARRAYS).fault):
        return Finding("NumPy", OK, f"{version}; arrays pass through a Python block")
    if run(_GNU_RADIO).fault or home_fault():
        return Finding("NumPy", NOTE, f"{version}; not tried with GNU Radio")
    return Finding("NumPy", BROKEN, f"{version}: {fault}", _restore_numpy())


def _packages() -> Finding:
    if needed := missing():
        detail = f"missing, too old or too new: {', '.join(needed)}"
        return Finding("Packages", BROKEN, detail, pip_install(needed))
    names = [name for name in LEAST_VERSIONS if name not in ("numpy", "numba")]
    if fault := run("import matplotlib, rich, scipy.fft, sigmf, threadpoolctl, zmq").fault:
        return Finding("Packages", BROKEN, fault, pip_install(names, "--force-reinstall"))
    return Finding("Packages", OK, ", ".join(f"{name} {versions(name)[0]}" for name in names))


def _numba() -> Finding:
    if os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0"):
        return Finding("Numba", BROKEN, "its compiler is turned off", "unset NUMBA_DISABLE_JIT")
    version, fault = run(_NUMBA)
    if fault:
        return Finding("Numba", BROKEN, fault, pip_install(["numba"], "--force-reinstall"))
    return Finding("Numba", OK, f"{version}; it compiles")


def _blas() -> Finding:
    library, fault = run(_BLAS)
    if library or sys.platform == "darwin":
        return Finding("BLAS", OK, library or "the system's")
    if fault:
        return Finding("BLAS", NOTE, f"not checked: {fault}")
    remedy = install_command("libopenblas0-pthread", "'libblas=*=*openblas'", "openblas")
    return Finding("BLAS", NOTE, "the slow reference one", remedy)


def _companion() -> Finding:
    debian = "gnuradio gir1.2-gtk-3.0 python3-gi-cairo"
    remedy = install_command(debian, "gnuradio-grc", "gnuradio gtk3")
    return _optional("Companion", _COMPANION + "print('GTK 3 is there')", remedy)


def _block_path() -> Finding:
    try:
        blocks, _ = shipped()
    except ValueError as error:
        return Finding("GRC blocks", NOTE, str(error), pip_install(["PATH_TO_THE_CHECKOUT"]))
    searched = run(_BLOCK_PATHS).output.split(os.pathsep)
    copies = [Path(folder).resolve() for folder in searched if Path(folder, MARKER).is_file()]
    # Of two blocks with one ID, Companion keeps the one that it loads last.
    if others := [folder for folder in copies if folder != blocks.resolve()]:
        remedy = f"rm {shlex.quote(str(others[0]))}/*afdm_*.block.yml"
        return Finding("GRC blocks", NOTE, f"another copy in {others[0]} may hide {blocks}", remedy)
    if copies and not run("import gr_afdm", _companion_python(), plain=True).fault:
        return Finding("GRC blocks", OK, f"{blocks}; gnuradio-companion finds them")
    detail = f"{blocks}; plain gnuradio-companion cannot use them"
    return Finding("GRC blocks", NOTE, detail, "afdm companion")


def _companion_python() -> str:
    """The interpreter that the first line of gnuradio-companion names."""
    if (launcher := shutil.which("gnuradio-companion")) is None:
        return sys.executable
    with Path(launcher).open(errors="replace") as text:
        return text.readline(4096).removeprefix("#!").strip().rpartition(" ")[2]


def _qt() -> Finding:
    remedy = install_command("python3-pyqt5 python3-pyqtgraph", "gnuradio-qtgui pyqtgraph")
    return _optional("Qt", _QT, remedy)


def _uhd() -> Finding:
    code = "from gnuradio import uhd; print(uhd.get_version_string() + ', for USRPs')"
    return _driver(
        "UHD", code, install_command("gnuradio uhd-host", "gnuradio-uhd", "gnuradio uhd")
    )


def _osmosdr() -> Finding:
    code = "import osmosdr; osmosdr.source; print('there, for HackRF and RTL-SDR')"
    return _driver("osmosdr", code, install_command("gr-osmosdr", "gnuradio-osmosdr"))


def _soapy() -> Finding:
    code = "from gnuradio import soapy; soapy.source; print('there, for Pluto, Lime and SDRplay')"
    return _driver("Soapy", code, install_command("gnuradio", "gnuradio-soapy"))


def _driver(name: str, code: str, remedy: str) -> Finding:
    if run(_GNU_RADIO).fault:
        return Finding(name, NOTE, "not checked, as it needs GNU Radio")
    return _optional(name, code, remedy)


def _optional(name: str, code: str, remedy: str) -> Finding:
    output, fault = run(code)
    return Finding(name, NOTE, fault, remedy) if fault else Finding(name, OK, output)
