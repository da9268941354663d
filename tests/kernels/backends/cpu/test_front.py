import numpy as np
import pytest

import duolux
from duolux.kernels.backends.cpu import front


@pytest.mark.parametrize("name", ["hdr47", "fimi"])
def test_streaming_the_codes_past_the_cache_changes_none(name, monkeypatch):
    display = duolux.load_display(name)
    light = 2 ** np.random.default_rng(0).uniform(-6, 12, display.light_shape).astype(np.float32)
    cached = duolux.Splitter(display, backend="cpu").split(light)
    monkeypatch.setattr(front, "_CACHED_BYTES", 0)
    streamed = duolux.Splitter(display, backend="cpu").split(light)
    np.testing.assert_array_equal(streamed.front, cached.front)
