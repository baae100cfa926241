"""Estimates the constants in the user's own equations. Start at `estimation.py`."""
