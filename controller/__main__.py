"""`python -m beamctl.controller` is the `beamctl` command."""

from .cli import main

if __name__ == "__main__":
    main()
