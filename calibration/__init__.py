"""What a display is, and how to measure one."""
