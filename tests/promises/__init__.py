from pathlib import Path

FORMAT_1 = Path(__file__).parent / "format1"
"""Files as the first release wrote or read them. They are never edited, and must always work."""
