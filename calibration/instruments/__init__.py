"""Meters and cameras, and the record of what they read."""
