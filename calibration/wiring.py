"""How LED codes travel to the hardware: the `[wiring]` table of a profile."""

import msgspec


class Wiring(msgspec.Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """Wire order, channel layout and control line."""

    def check(self, led_count: int, led_bits: int, width: int, height: int, bits: int) -> None:
        """Refuse wiring that does not fit these LEDs and this front panel."""
