"""What users can set. Each field is at once a flag, a config key and a control property."""

from typing import Annotated

import msgspec
from msgspec import Meta


class Settings(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    pass


class Splitting(Settings, frozen=True):
    """Which display, and how its two images are solved."""

    display: Annotated[str, Meta(title="D", description="a built-in name or a profile")] = "hdr47"
    method: Annotated[
        str | None,
        Meta(title="NAME[:key=value,...]", description="see `duolux displays D` for the choice"),
    ] = None
    backend: Annotated[str, Meta(title="B", description="auto, cpu, gl, cuda or reference")] = (
        "auto"
    )
