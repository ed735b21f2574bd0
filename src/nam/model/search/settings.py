"""Every tuned constant of the search, with its reason."""

from typing import NamedTuple


class Effort(NamedTuple):
    """How hard one stage searches."""

    single_tries: int
    """Moves of each kind that are tried one at a time, after the batches of several at once."""
    patience: int
    """Rounds that a move gets to overtake the state that it came from."""
    max_rounds: int
    """Rounds after a move is accepted."""
    max_moves: int
    """Accepted moves in all."""
    cells_per_atom: int
    """Cells sampled from each atom to propose its splits."""


class Settings(NamedTuple):
    """The constants. They change which optimum is found and how fast, but never the bound itself."""

    sample_size: int = 30_000
    """The first atoms are fitted to this many cells. A type of 0.2% still has 60 of them."""
    first_atoms: int = 24
    """More than most cohorts need, because merging atoms is more reliable than splitting them."""
    on_sample: Effort = Effort(single_tries=2, patience=8, max_rounds=15, max_moves=60, cells_per_atom=500)
    """Passes over the sample are cheap, so most moves are made there."""
    on_few_cells: Effort = Effort(single_tries=2, patience=12, max_rounds=30, max_moves=30, cells_per_atom=500)
    """For cohorts no larger than the sample, where overlapping atoms need more rounds to part."""
    on_many_cells: Effort = Effort(single_tries=1, patience=4, max_rounds=6, max_moves=3, cells_per_atom=2000)
    """For larger cohorts, where passes are slow and only rare types are left to find."""
    looser: int = 10
    """While the clusters still change, the tolerance is this many times the user's."""
    surveyed_cells: int = 12_000
    """The fewest cells, over all atoms, on which splits are proposed."""
    empty: float = 1e-3
    """A component with fewer expected members than this is dropped."""

    max_first_gcs: int = 16
    """A start from k-means has the square root of the number of donors as its GCs, but no more than this."""
    composition_axes: int = 8
    """The principal components of the compositions in which GCs are split. Later ones are mostly noise."""
    on_donors: Effort = Effort(single_tries=3, patience=10, max_rounds=8, max_moves=200, cells_per_atom=0)
    """A spare GC empties slowly and a merge removes it at once, so moves do not wait for convergence."""
    last_donor_rounds: int = 50
    """Rounds of the donor level once no move helps."""
    tolerance_per_donor: float = 2e-4
    """In nats. Smaller gains change no label."""
    least_tolerance: float = 0.01
    """In nats. It keeps small cohorts from accepting moves that differ by rounding."""
    splits_per_merge: int = 3
    """At fixed counts, splits of GCs are missed more often than merges, so more of them get a second try."""

    bisection_rounds: int = 8
    """EM rounds that turn a first cut into a proposed split."""
    many_features: int = 2000
    """With more features than this and than members, those rounds change nothing, and one is enough."""
    seed_candidates: int = 24
    """Members that are tried as the centre of a new cluster."""
    clump_size: int = 10
    """The members that a new cluster starts with."""
    shell_radius: float = 1.2
    """A member lies in the outer shell if its squared distance is this many times the mean."""
    side_ratio: float = 0.75
    """A member goes with an outlier if its squared distance to it is below this part of that to the centre."""

    view_axes: int = 20
    """The principal components kept of the donors' compositions, and of their cell states."""
    view_blur: float = 0.04
    """Differences between donors below this part of a view's largest variance are too fine to make a GC."""
    parameter_cost: float = 0.3
    """The cost of a parameter of the GCs, in units of log(donors). BIC's is 0.5."""
    enough_cells: int = 100
    """With this many cells, counting noise is small beside the differences between real donors."""
    state_cells: int = 10
    """The mean of this many cells is trusted half. Fewer vary more by chance than real donors differ."""
    donors_per_dimension: int = 4
    """The fewest donors for each genotype PC with which a shared covariance can be estimated."""
    prior_rounds: int = 3
    """Updates of the genotypes' learnt prior for each partition. More change its evidence by under a nat."""
    spare_groups: int = 3
    """The search goes this many GCs beyond its best number, since the score does not rise steadily."""
    starts: int = 3
    """k-means starts for two or three GCs. More GCs also come from splitting these."""
    followed_proposals: int = 3
    """The proposals with each number of GCs that are refined to the end."""
    reassignments: int = 15
    """The most rounds of that refinement."""


SETTINGS = Settings()
