import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from gr_afdm.link.sync.sample_buffer import SampleBuffer

steps = st.tuples(st.integers(1, 40000), st.booleans(), st.integers(0, 50000))


@given(st.lists(steps, max_size=12), st.integers(1, 2))
def test_a_buffer_that_follows_another_keeps_its_changes_to_itself(steps, antennas):
    source, follower = SampleBuffer(8, antennas), SampleBuffer(8, antennas)
    original = np.arange(antennas * 500000).astype(np.complex64).reshape(antennas, -1)
    expected, kept = original.copy(), 0
    source.append(original[:, :100])
    for count, changed, history in steps:
        first, end = follower.end, follower.end + count
        source.append(original[:, source.end : end + 100])
        if changed:
            expected[:, first:end] *= 1j
            follower.append(expected[:, first:end])
        else:
            follower.append_unchanged(source, end)
        assert np.array_equal(follower[kept:end], expected[:, kept:end])
        assert np.array_equal(source[kept : end + 100], original[:, kept : end + 100])
        kept = max(kept, end - history)
        source.forget_before(kept)
        follower.forget_before(kept)


def test_it_shares_the_memory_again_once_its_changes_are_forgotten():
    source, follower = SampleBuffer(8), SampleBuffer(8)
    source.append(np.ones((1, 100)))
    follower.append(np.zeros((1, 10)))
    follower.append_unchanged(source, 20)
    assert not np.shares_memory(follower[10:20], source[10:20])
    follower.forget_before(10)
    follower.append_unchanged(source, 30)
    assert np.shares_memory(follower[10:30], source[10:30])
