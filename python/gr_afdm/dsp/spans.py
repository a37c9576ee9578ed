"""Several stretches of one array of samples, which a kernel can work through in one call."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gr_afdm.dsp.compiler.jit import view


class Spans(NamedTuple):
    """Span i is samples[:, edges[i, 0] : edges[i, 1]]. Spans may overlap."""

    samples: np.ndarray  # (antennas, n), contiguous complex64
    edges: np.ndarray  # (spans, 2)

    @classmethod
    def of(cls, parts: Sequence[np.ndarray]) -> "Spans":
        """Copy arrays of shape (antennas, any length)."""
        ends = np.cumsum([0, *(part.shape[1] for part in parts)])
        samples = np.concatenate(parts, axis=1, dtype=np.complex64)
        return cls(np.ascontiguousarray(samples), np.column_stack([ends[:-1], ends[1:]]))

    def parts(self) -> list[np.ndarray]:
        """A view of each span, shape (antennas, its length)."""
        return [self.samples[:, first:end] for first, end in self.edges.tolist()]


@view
def span_row(spans: Spans, span: int, antenna: int) -> np.ndarray:
    """One antenna's samples in one span."""
    return spans.samples[antenna, spans.edges[span, 0] : spans.edges[span, 1]]
