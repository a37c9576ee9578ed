import subprocess
import sys
from pathlib import Path


def test_damaged_input_gives_one_line_within_caps_on_memory_and_time():
    command = [sys.executable, "-m", "tests.endpoints.fuzzing", "400"]
    result = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert result.stdout == "0 kinds of failure\n", result.stdout + result.stderr
