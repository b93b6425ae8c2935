"""The `beamctl` command."""
