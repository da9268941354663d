"""The window's colours and type, and how it writes numbers."""

import math

from duolux.driver.window.canvas import Colour, Style


def _colour(code: str, alpha: float = 1.0) -> Colour:
    red, green, blue = (each / 255 for each in bytes.fromhex(code))
    return red, green, blue, alpha


STAGE, PANEL, WELL = _colour("0b0c0e"), _colour("17191d"), _colour("101114")
RAISED, RULE = _colour("272b32"), _colour("2b2f36")
SCRIM, CARD = _colour("000000", 0.62), _colour("1b1e23", 0.98)
INK, MUTED, FAINT = _colour("e6e8eb"), _colour("9aa1ab"), _colour("666d78")
ACCENT, COOL, ALARM = _colour("f2b34c"), _colour("5b9bd5"), _colour("ee6c5a")

BODY, LABEL = Style(INK), Style(MUTED)
SMALL, HEADING = Style(MUTED, 12), Style(FAINT, 11, bold=True)
STRONG, TITLE, FIGURE = Style(INK, 13, bold=True), Style(INK, 16, bold=True), Style(INK, 26)
MARGIN, ROW = 16, 24


def figure(value: float, digits: int = 3) -> str:
    """At least `digits` significant figures, without an exponent in any display's range."""
    if not 1e-6 <= abs(value) < 1e7:
        return f"{value:.2g}"
    return f"{value:.{max(digits - 1 - math.floor(math.log10(abs(value))), 0)}f}"
