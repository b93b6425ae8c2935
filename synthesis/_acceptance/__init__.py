"""What readings of a finished beam say of its limits: the numerics of `measure` and `trim`."""
