"""The live path: beams that need the fields in a few directions only, and no optimiser."""
