"""Each way to install, run outside the checkout.

Nothing is downloaded: the installs borrow their dependencies from the Python that runs the tests.
"""

import json
import os
import runpy
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import venv
import zipfile
from pathlib import Path

import numpy as np
import pytest

from gr_afdm.doctor.packages import LEAST_VERSIONS, requirement

ROOT = Path(__file__).parents[2]
DEPENDENCIES = sysconfig.get_path("purelib")
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def run(*command, **settings):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **settings)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


@pytest.fixture
def source(tmp_path):
    """A copy of the project, so that a build leaves nothing in the checkout."""
    copy = tmp_path / "source"
    for folder in ("python", "grc", "examples", "apps", "cmake", "scripts"):
        shutil.copytree(ROOT / folder, copy / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "CMakeLists.txt", "MANIFEST.yml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, copy)
    return copy


def make_python(folder):
    venv.create(folder, system_site_packages=True, symlinks=True)
    return folder / "bin" / "python"


def lend_dependencies(folder):
    (next(folder.glob("lib/*/site-packages")) / "dependencies.pth").write_text(DEPENDENCIES)


def lend_kernels(package):
    """Numba takes a cached kernel if its source has the same date, and so compiles nothing."""
    original = ROOT / "python" / "gr_afdm"
    for path in package.rglob("*.py"):
        shutil.copystat(original / path.relative_to(package), path)
    for path in original.rglob("*.nb[ic]"):
        target = package / path.relative_to(original)
        target.parent.mkdir(exist_ok=True)
        shutil.copy(path, target)


def assert_it_works(prefix, elsewhere):
    lend_kernels(next(prefix.glob("lib/*/*-packages/gr_afdm")))
    command = prefix / "bin" / "afdm"
    report = run(command, "loopback", "--symbols", 300, "--seed", 1, "--json", cwd=elsewhere)
    assert json.loads(report.stdout)["ber"] < 5e-3
    blocks = Path(run(command, "companion", "--blocks-path", cwd=elsewhere).stdout.strip())
    assert blocks == prefix / "share/gnuradio/grc/blocks"
    assert names(blocks, "*.yml") == names(ROOT / "grc", "*.yml")
    examples = prefix / "share/gnuradio/examples/afdm"
    assert names(examples, "*.grc") == names(ROOT / "examples", "*.grc")


def names(folder, pattern):
    return {path.name for path in folder.glob(pattern)}


def test_a_wheel_from_a_git_url_keeps_gnu_radios_numpy_and_runs_elsewhere(source, tmp_path):
    identity = ("-c", "user.name=test", "-c", "user.email=test@example.org")
    for step in (("init",), ("add", "."), (*identity, "commit", "--no-gpg-sign", "-m", "All")):
        run("git", *step, cwd=source)
    pip, offline = (sys.executable, "-m", "pip"), ("--no-index", "--no-deps", "--no-cache-dir")
    run(*pip, "wheel", *offline, "--no-build-isolation", f"git+{source.as_uri()}", cwd=tmp_path)
    shutil.rmtree(source)
    prefix = tmp_path / "a venv"
    wheel = next(tmp_path.glob("*.whl"))
    with zipfile.ZipFile(wheel) as archive:
        metadata = archive.read(next(n for n in archive.namelist() if n.endswith("METADATA")))
    release = ".".join(np.__version__.split(".")[:2])
    assert f"Requires-Dist: numpy=={release}.*" in metadata.decode()
    run(*pip, "--python", make_python(prefix), "install", *offline, "--no-compile", wheel)
    lend_dependencies(prefix)
    assert_it_works(prefix, tmp_path)


def test_cmake_installs_a_module_that_runs_and_uninstalls_it(source, tmp_path):
    prefix, build = tmp_path / "a prefix", tmp_path / "build"
    python = make_python(tmp_path / "its python")
    lend_dependencies(python.parents[1])
    settings = (f"-DCMAKE_INSTALL_PREFIX={prefix}", f"-DPYTHON_EXECUTABLE={python}")
    assert "missing" not in run("cmake", "-S", source, "-B", build, *settings).stderr
    run("cmake", "--install", build)
    shutil.rmtree(source / "python")
    assert_it_works(prefix, tmp_path)
    run("cmake", "--build", build, "--target", "uninstall")
    assert not [path for path in prefix.rglob("*") if path.is_file()]


def test_cmake_and_the_launcher_name_the_missing_packages(source, tmp_path):
    python = make_python(tmp_path / "bare")
    site = next(tmp_path.glob("bare/lib/*/site-packages"))
    (site / "typer.py").write_text("raise ImportError")  # whatever the system has
    (site / "typer-0.1.dist-info").mkdir()
    (site / "typer-0.1.dist-info" / "METADATA").write_text("Name: typer\nVersion: 0.1\n")
    configured = run("cmake", "-S", source, "-B", tmp_path / "b", f"-DPYTHON_EXECUTABLE={python}")
    started = subprocess.run([python, source / "apps/afdm", "info"], capture_output=True, text=True)
    assert started.returncode == 1 and len(started.stderr.splitlines()) == 1
    for text in (configured.stderr, started.stderr):
        assert f"{python} -m pip install" in text and "'typer>=0.16'" in text and "numpy==" in text
    examined = subprocess.run([python, source / "apps/afdm", "doctor"], capture_output=True)
    assert examined.returncode == 1 and b"missing, too old" in examined.stdout


def test_cmake_refuses_a_python_without_gnu_radio(source, tmp_path):
    (tmp_path / "gnuradio.py").write_text("raise ImportError")
    done = subprocess.run(
        ["cmake", "-S", source, "-B", tmp_path / "build"],
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert done.returncode and "-DPYTHON_EXECUTABLE" in done.stderr


def test_a_python_without_gnu_radio_may_have_any_numpy(tmp_path):
    venv.create(tmp_path, symlinks=True)
    hook = runpy.run_path(ROOT / "scripts/hold_numpy.py")
    assert hook["gnu_radios_numpy"](tmp_path / "bin/python") is None


def test_the_doctor_and_cmake_ask_for_the_same_packages_as_pip():
    unconditional = {line for line in PROJECT["dependencies"] if ";" not in line}
    assert set(map(requirement, LEAST_VERSIONS)) == unconditional
