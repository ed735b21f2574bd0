import matplotlib.pyplot as plt
import pytest

from nam.pl import _embedding


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture
def umap_runs(monkeypatch):
    """Replaces the slow UMAP by the first and last column, and lists the points that it was given."""
    runs = []

    def project(points, seed):
        runs.append(points)
        return points[:, [0, -1]]

    monkeypatch.setattr(_embedding, "_run_umap", project)
    _embedding._remembered.cache_clear()
    yield runs
    _embedding._remembered.cache_clear()
