"""Pattern file readers."""
