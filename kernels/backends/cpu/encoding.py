"""From a transmittance to a panel's signal: an `Encoder`'s power law, and then its correction."""

from duolux.kernels.backends.cpu.jit import inline
from duolux.kernels.backends.cpu.lanes import Lanes, floor, gather, lowest
from duolux.kernels.backends.cpu.power_law import PowerLaw, power_law
from duolux.kernels.passes.image import CORRECTION_SIZE, Encoder
from duolux.kernels.passes.memory import Array


def law_of(encoder: Encoder) -> PowerLaw:
    full_scale = encoder.top if encoder.correction is None else CORRECTION_SIZE - 1
    return power_law(1 / encoder.gamma, full_scale)


@inline
def corrected(signal: Lanes, correction: Array, channel: Lanes) -> Lanes:
    if correction is None:
        return signal
    knot = lowest(floor(signal), CORRECTION_SIZE - 2.0)
    low = gather(correction, channel, knot, CORRECTION_SIZE)
    high = gather(correction, channel, knot + 1.0, CORRECTION_SIZE)
    return low + (signal - knot) * (high - low)
