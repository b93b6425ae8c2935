"""Reading back what a plot has drawn."""


def line(axes, label):
    """Return the x and y of the one line with this label."""
    (found,) = [each for each in axes.lines if each.get_label() == label]
    return found.get_xydata().T
