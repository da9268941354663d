"""From a source's frame to light for one display."""
