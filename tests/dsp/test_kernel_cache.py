"""One small kernel in a module of its own, run under each state that its cache can be in."""

import os
import subprocess
import sys
from functools import cache
from importlib import import_module
from pathlib import Path

import pytest

from gr_afdm.dsp.compiler import jit

KERNEL = """
from gr_afdm.dsp.compiler.jit import kernel, step

@step
def double(x):
    return 2 * x

@kernel
def triple(x):
    return double(x) + x

@kernel
def ninefold(x):
    return triple(triple(x))

def job():
    triple(1)
"""
FULL_DISK = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))"


@pytest.fixture
def run(tmp_path):
    (tmp_path / "small.py").write_text(KERNEL)
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}

    def run(before="pass", **variables):
        """Whether the kernel came from the cache, and what was said on stderr."""
        code = f"{before}; from small import triple as t; print(t(14), len(t.stats.cache_hits))"
        done = subprocess.run(
            [sys.executable, "-B", "-c", code],
            cwd=tmp_path,
            env=environment | variables,
            capture_output=True,
            text=True,
        )
        assert done.stdout.startswith("42 "), done.stderr
        return done.stdout == "42 1\n", done.stderr

    return run


def zero_the_middle(data):
    start = data.index(b"\x7fELF" if sys.platform == "linux" else b"triple")
    return data[:start] + bytes(512) + data[start + 512 :]


def test_the_first_run_says_that_it_compiles_and_so_does_one_after_damage(run, tmp_path):
    cached, said = run()
    assert not cached and said.startswith("Compiling") and said.count("\n") == 1
    for suffix, damage in (
        ("nbi", lambda _: b""),
        ("nbc", lambda _: b""),
        ("nbc", zero_the_middle),
    ):
        (path,) = tmp_path.rglob(f"*.{suffix}")
        path.write_bytes(damage(path.read_bytes()))
        assert run() == (False, said)
    assert run() == (True, "")


def test_a_helper_process_compiles_a_kernel_that_another_can_then_call(run):
    code = """import small; from gr_afdm.dsp.compiler import precompile
precompile.cores = lambda: 2
with precompile.in_parallel({"one": "small:job", "none": "small:missing"}): small.triple(0)
assert small.ninefold(2) == 18"""
    cached, said = run(code)
    assert cached and said.endswith("Compiled one (1 of 2).\n")


def test_it_runs_uncached_on_a_full_disk(run):
    assert "NUMBA_CACHE_DIR" in run(FULL_DISK)[1]


def test_it_runs_uncached_with_no_folder_to_write_to(run, tmp_path):
    (tmp_path / "__pycache__").touch()
    assert "NUMBA_CACHE_DIR" in run(HOME=os.devnull, XDG_CACHE_HOME=os.devnull)[1]


def test_two_environments_do_not_replace_each_others_kernels(run):
    run()
    assert not run("import numba; numba.__version__ += '+other'")[0]
    assert run() == (True, "")


def test_a_change_in_a_file_changes_the_key_of_every_kernel_built_from_it(monkeypatch):
    import_module("gr_afdm.link.receiver")
    names = [name for name in sys.modules if name.startswith("gr_afdm.") and jit._is_compiled(name)]
    before, read = {name: jit._digest(name) for name in names}, Path.read_bytes
    for changed in names:
        file = Path(sys.modules[changed].__file__)
        monkeypatch.setattr(Path, "read_bytes", lambda p, file=file: read(p) + b"#" * (p == file))
        monkeypatch.setattr(jit, "_digest", cache(jit._digest.__wrapped__))
        for name in names:
            if f"from {changed} import" in read(Path(sys.modules[name].__file__)).decode():
                values = vars(sys.modules[name]).values()
                if any(getattr(value, "__module__", "") == changed for value in values):
                    assert jit._digest(name) != before[name], (changed, name)
