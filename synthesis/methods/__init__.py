"""Synthesis methods, one to a module."""
