import os

# Test workers already fill the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import settings

from gr_afdm import Waveform

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture
def rng():
    return np.random.default_rng(2026)


@pytest.fixture
def paper():
    return Waveform.preset("paper")


@pytest.fixture
def sdr():
    return Waveform.preset("sdr")


@pytest.fixture
def afdm():
    """Run the command. Its output is text, unless `input` is bytes."""

    def run(*arguments, input=None, check=True, **settings):
        command = [sys.executable, "-m", "gr_afdm", *map(str, arguments)]
        stream = {"stdin": subprocess.DEVNULL} if input is None else {"input": input}
        text = not isinstance(input, bytes)
        result = subprocess.run(command, capture_output=True, text=text, **stream, **settings)
        assert "Traceback" not in str(result.stderr), result.stderr
        assert not check or result.returncode == 0, result.stderr
        return result

    return run
