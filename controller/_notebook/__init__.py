"""The Python for notebooks: an array, the beams designed on it, and their patterns."""
