"""Readers of single pictures. Each is `read_FORMAT(path) -> Picture`."""
