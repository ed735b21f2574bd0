"""A UMAP of cells, after McInnes, Healy and Melville (2018), arXiv:1802.03426.

umap-learn compiles its code in every process, which takes longer than the layout itself. This one is small enough
to cache. It lays out a sample of anchor cells and then places the others among them, so its time is linear in the
cells.
"""

import numpy as np
from numba import njit
from scipy import sparse
from scipy.spatial import KDTree

from nam._utils.compiling import CACHE
from nam._utils.progress import progress

_MOST_ANCHORS = 10_000
_N_NEIGHBOURS, _N_REPELLING = 14, 5
_EPOCHS_OF_ANCHORS, _EPOCHS_OF_OTHERS = 200, 20
# Two cells at distance d are alike by 1 / (1 + A d^2.5). That is close to scanpy's `min_dist=0.5`, and the power
# takes only square roots.
_A, _HALF_POWER = 0.65, 1.25
_LONGEST_STEP = 4.0
# Above this many dimensions, comparing all pairs is faster than a tree.
_MOST_TREE_DIMENSIONS = 10
_BLOCK = 20_000


def layout(points: np.ndarray, seed: int) -> np.ndarray:
    """Places in two dimensions for the rows of `points`."""
    rng = np.random.default_rng(seed)
    order = rng.permutation(len(points))
    anchors, others = order[:_MOST_ANCHORS], order[_MOST_ANCHORS:]
    places = np.empty((len(points), 2), np.float32)
    places[anchors] = fixed = _lay_out_anchors(points[anchors], rng)
    for start in progress(range(0, len(others), _BLOCK), "Placing cells"):
        block = others[start : start + _BLOCK]
        places[block] = _place_among(points[block], points[anchors], fixed, rng)
    return places


def _lay_out_anchors(points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    distances, neighbours = _nearest(points, points, min(_N_NEIGHBOURS + 1, len(points)))
    graph = _graph(distances[:, 1:], neighbours[:, 1:], len(points))
    graph = (graph + graph.T - graph * graph.T).tocsr()
    places = _leading_components(points, rng)
    _optimize(places, places, graph, np.linspace(1, 0, _EPOCHS_OF_ANCHORS, endpoint=False), rng)
    return places


def _place_among(points: np.ndarray, anchors: np.ndarray, fixed: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    distances, neighbours = _nearest(points, anchors, _N_NEIGHBOURS)
    # The median stays inside one cluster, where a mean could fall between two.
    places = np.median(fixed[neighbours[:, :5]], axis=1)
    rates = np.linspace(0.25, 0, _EPOCHS_OF_OTHERS, endpoint=False)
    _optimize(places, fixed, _graph(distances, neighbours, len(anchors)), rates, rng)
    return places


def _nearest(points: np.ndarray, among: np.ndarray, n_neighbours: int) -> tuple[np.ndarray, np.ndarray]:
    if points.shape[1] <= _MOST_TREE_DIMENSIONS:
        return KDTree(among).query(points, n_neighbours)
    from sklearn.neighbors import NearestNeighbors

    return NearestNeighbors(n_neighbors=n_neighbours, algorithm="brute").fit(among).kneighbors(points)


def _graph(distances: np.ndarray, neighbours: np.ndarray, n_anchors: int) -> sparse.csr_array:
    """Link each cell to its neighbours. Weights fall from 1 at the nearest, at a rate that gives all cells one sum."""
    n_cells, n_neighbours = distances.shape
    beyond = (distances - distances[:, :1]).astype(np.float32)
    beyond /= np.maximum(beyond[:, -1:], 1e-30)
    log_rates, step = np.full((n_cells, 1), 2.0, np.float32), 2.0
    for _ in range(10):  # bisection
        sums = np.exp(-beyond * np.exp(log_rates)).sum(1, keepdims=True)
        log_rates += step * np.sign(sums - np.log2(n_neighbours + 1))
        step /= 2
    weights, starts = np.exp(-beyond * np.exp(log_rates)), np.arange(n_cells + 1) * n_neighbours
    return sparse.csr_array((weights.ravel(), neighbours.ravel(), starts), shape=(n_cells, n_anchors))


def _leading_components(points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The first two PCs within 10 of the origin, with a little noise so that equal cells can part."""
    centred = points - points.mean(0, dtype=np.float64)
    scores = centred @ np.linalg.eigh(centred.T @ centred)[1][:, ::-1][:, :2]
    places = rng.normal(0, 0.01, (len(points), 2))
    places[:, : scores.shape[1]] += (10 * scores / (np.quantile(np.abs(scores), 0.995) or 1)).clip(-10, 10)
    return places.astype(np.float32)


def _optimize(
    places: np.ndarray, anchors: np.ndarray, graph: sparse.csr_array, rates: np.ndarray, rng: np.random.Generator
) -> None:
    links = graph.indptr.astype(np.int64), graph.indices.astype(np.int64), graph.data.astype(np.float32)
    credit = rng.random(graph.nnz, np.float32)
    for rate in progress(rates, "UMAP"):
        _epoch(places, anchors, *links, credit, rate, rng.integers(2**32, dtype=np.uint64))


@njit(cache=CACHE, nogil=True, error_model="numpy")
def _epoch(
    places: np.ndarray,
    anchors: np.ndarray,
    starts: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray,
    credit: np.ndarray,
    rate: float,
    state: np.uint64,
) -> None:
    """One round of gradient descent. A link gains its weight in `credit`, and takes a step whenever that reaches 1."""
    for cell in range(len(places)):
        for link in range(starts[cell], starts[cell + 1]):
            credit[link] += weights[link]
            if credit[link] < 1:
                continue
            credit[link] -= 1
            other, step_x, step_y = neighbours[link], 0.0, 0.0
            for turn in range(1 + _N_REPELLING):
                x, y = places[cell, 0] - anchors[other, 0], places[cell, 1] - anchors[other, 1]
                squared = x * x + y * y
                root = _A * np.sqrt(np.sqrt(squared))
                # The neighbour attracts, twice since only this end of the link moves. Random anchors repel.
                force = -2 * root if turn == 0 else 1 / (squared + 0.001)
                force *= 2 * _HALF_POWER / (1 + root * squared)
                step_x += min(max(force * x, -_LONGEST_STEP), _LONGEST_STEP)
                step_y += min(max(force * y, -_LONGEST_STEP), _LONGEST_STEP)
                # Knuth's linear congruential generator, whose upper half picks the next anchor.
                state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
                other = np.int64((state >> np.uint64(32)) * np.uint64(len(anchors)) >> np.uint64(32))
            places[cell, 0] += rate * step_x
            places[cell, 1] += rate * step_y
