"""Time gating: keeping the direct path of a swept reading, and dropping the room's echoes."""
