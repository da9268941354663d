"""The emulator window. docs/emulator.md is the manual."""
