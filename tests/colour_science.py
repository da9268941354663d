"""colour-science, without what importing it does to the rest of the process.

It puts NumPy's printing back to that of version 1.13, and leaves mocks in Matplotlib's place.
"""

import sys
import warnings
from unittest.mock import MagicMock

import numpy as np

with warnings.catch_warnings(action="ignore"), np.printoptions():
    import colour

for name in [name for name, module in sys.modules.items() if isinstance(module, MagicMock)]:
    del sys.modules[name]

__all__ = ["colour"]
