"""Measurements in files, as meters, spreadsheets and people write them."""
