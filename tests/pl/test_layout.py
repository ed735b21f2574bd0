import numpy as np
import pytest
from sklearn.manifold import trustworthiness
from sklearn.neighbors import KNeighborsClassifier

from nam.pl import _layout


@pytest.mark.parametrize("n_dims", [8, 30])
def test_anchors_and_placed_cells_keep_their_neighbours(monkeypatch, n_dims):
    monkeypatch.setattr(_layout, "_MOST_ANCHORS", 500)
    monkeypatch.setattr(_layout, "_BLOCK", 400)
    rng = np.random.default_rng(0)
    types = rng.integers(8, size=1200)
    # The types are the corners of a simplex, so that no linear projection keeps them all apart.
    points = (rng.normal(size=(1200, n_dims)) + 7 * np.eye(n_dims)[types]).astype(np.float32)
    places = _layout.layout(points, seed=0)
    assert KNeighborsClassifier().fit(places[::2], types[::2]).score(places[1::2], types[1::2]) > 0.98
    assert trustworthiness(points, places) > 0.93


@pytest.mark.parametrize("points", [np.zeros((40, 3)), np.arange(5.0)[:, None], np.eye(2).repeat(30, axis=0) * 1e-20])
def test_degenerate_cells_get_finite_places(points):
    places = _layout.layout(points.astype(np.float32), seed=0)
    assert places.shape == (len(points), 2)
    assert np.isfinite(places).all()
