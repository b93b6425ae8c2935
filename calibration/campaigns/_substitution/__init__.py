"""Absolute gain, by substitution: a reference antenna is read in the array's place."""
