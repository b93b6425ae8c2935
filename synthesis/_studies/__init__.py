"""The numerics of studies: figures as columns, trials with errors, and coverage."""
