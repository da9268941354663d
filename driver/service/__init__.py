"""The loop as a daemon: its settings, its changes while running, and its place in a system."""
