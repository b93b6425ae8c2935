"""Talking to devices, and the emulator of each."""
