"""docs/blocks.md, held to the blocks."""

import inspect
import re
from pathlib import Path

import pytest

import gr_afdm

MANUAL = (Path(__file__).parents[2] / "docs/blocks.md").read_text()


@pytest.mark.parametrize("name", sorted(set(dir(gr_afdm)) - {*gr_afdm.__all__, "__version__"}))
def test_a_block_and_each_of_its_parameters_is_in_the_manual(name):
    parameters = set(inspect.signature(getattr(gr_afdm, name)).parameters) - {"waveform", "options"}
    assert f"`{name}`" in MANUAL or f"### {name}\n" in MANUAL
    assert not [parameter for parameter in parameters if f"`{parameter}`" not in MANUAL]


def test_the_manuals_flowgraph_runs():
    names = {}
    exec(re.search(r"```python\n(.*?)```", MANUAL, re.DOTALL)[1], names)
    assert names["meter"].report()["symbols"] == 99 and names["meter"].report()["ber"] < 1e-3
