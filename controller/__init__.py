"""Configuration, daemon, client and command line."""
