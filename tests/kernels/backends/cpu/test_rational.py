import numpy as np
import pytest

from duolux.calibration.standards.transfer import CURVES
from duolux.kernels.backends.cpu.rational import fitted
from duolux.kernels.passes.prepare import table

KNOTS = np.linspace(0, 1, 3505)


def fit_of(light):
    return fitted(table(light).astype(np.float32).tobytes())


def light_of(fit, signal):
    octave = np.floor(np.log2(2.0**-8 + signal * (1 - 2.0**-7))).astype(int)
    a, b, c, d, e = fit.reshape(5, -1)[:, (octave - 1) % 8].astype(float)
    return (signal * (a * signal**2 + b * signal + c) / (signal**2 + d * signal + e)) ** 2


@pytest.mark.parametrize("name", ["pq", "bt1886", "gamma22"])
def test_the_common_curves_fit_at_every_ten_bit_code(name):
    codes = np.arange(1, 877) / 876
    fit = fit_of(CURVES[name](KNOTS))
    np.testing.assert_allclose(light_of(fit, codes), CURVES[name](codes), rtol=1e-4)


@pytest.mark.parametrize(
    "light", [CURVES["srgb"](KNOTS), KNOTS**2 + 0.01, np.maximum(KNOTS - 0.1, 0)]
)
def test_a_joint_a_lifted_black_or_a_dead_zone_keeps_its_table(light):
    assert len(fit_of(light)) == 0
