"""HDR photographs from brackets of exposures."""
