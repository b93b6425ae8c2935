import pytest


@pytest.fixture(autouse=True)
def plt():
    """Give pyplot, with no windows, and close its figures afterwards."""
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    yield plt
    plt.close("all")
