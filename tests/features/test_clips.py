import numpy as np
import pytest

from jaxad import InputError
from jaxad.features import Clips, stack_frames


def test_vectors_are_frame_major_and_never_span_two_clips(rng):
    spectrograms = [rng.normal(size=(length, 4)).astype(np.float32) for length in (7, 3, 5)]
    clips = Clips.of(spectrograms, context=3)[np.array([2, 0])]
    expected = [s[i : i + 3].ravel() for s in spectrograms[::-2] for i in range(len(s) - 2)]
    np.testing.assert_array_equal(clips.vectors[np.arange(8)], expected)
    np.testing.assert_array_equal(stack_frames(spectrograms[2], 3), expected[:3])
    np.testing.assert_allclose(clips.mean_per_clip(np.arange(8.0)), [1, 5])


def test_a_clip_without_a_whole_vector_is_refused():
    with pytest.raises(InputError, match="clip 1 has 4 frames"):
        Clips.of([np.zeros((5, 2)), np.zeros((4, 2))])
