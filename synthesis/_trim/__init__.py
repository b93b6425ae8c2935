"""Deepening a beam's nulls from a receiver's readings. Whoever calls it takes the readings."""
