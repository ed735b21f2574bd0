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
    """In blocks: atoms, GCs of the nested models, proposals, cells of the default model, OCs, and its GCs."""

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

    state_excess: float = 4.0
    """A GC and an atom are split together if the donors' means differ by this many standard errors."""
    most_donor_moments: int = 50_000_000
    """That move needs each donor's moments of each atom, and is skipped if they are more numbers than this."""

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

    most_full_dims: int = 5
    """Up to this many columns, atoms have full covariances. With more, spherical ones score as well and cost less."""
    most_offered_dims: int = 50
    """The leading columns among which a default fit chooses, which is all of a usual PCA."""
    cells_for_dimensions: int = 100
    """With fewer cells, no column is judged to be noise."""
    dimension_sample: int = 5000
    """The cells on which columns are judged."""
    dimension_rounds: int = 12
    """EM rounds of the mixture that judges columns which are no PCs."""
    pca_ratio: float = 1.5
    """Columns count as PCs if the first has this many times the standard deviation of the last..."""
    pca_order: float = 0.9
    """...and the rank correlation of their variances with their order is at least this."""
    pcs_for_noise: int = 20
    """From this many PCs on, the last one is taken to be noise."""
    least_signal: float = 0.02
    """A column with a smaller share of signal would weigh too little to matter, and is left out."""
    least_width: float = 0.4
    """The bulk of a column is stretched to this standard deviation, about what the prior of a full atom expects."""
    reach: float = 30.0
    """In standard deviations. Spherical atoms share a variance, which cells further out would inflate."""
    cells_per_tile: int = 20
    """A small cohort gets at most one spherical atom for this many cells."""
    least_donor_sample: int = 60
    """The cells of each donor on which the first shifts are found, however many donors there are."""
    alignment_atoms: int = 30
    """The blurred atoms that find the first shifts."""
    blur: float = 0.08
    """Their first variance, as a part of the cells' total. Less leaves batches apart, and more merges cell types."""
    most_blur: float = 30.0
    """At most this many times their last variance, or one distant population would blur all other types together."""
    alignment_rounds: tuple[int, int, int] = (8, 8, 5)
    """Blurred rounds with the common shift alone, then with each atom's own too, and rounds of sharpening."""
    first_own_variance: float = 0.3
    """An atom's own shift starts with this part of the prior variance of the common one."""
    eager_rounds: int = 4
    """Rounds with MacKay's update of the shifts' variances, which reaches zero far sooner than EM."""
    trial_rounds: tuple[int, int] = (12, 1)
    """Rounds on all cells before the best search is chosen, for cohorts within and beyond `sample_size`."""
    tile_tolerance: float = 4.0
    """Atoms that are spherical or have many cells keep sliding, which changes no OC. So a column adds so many `tol`."""
    least_own_variance: float = 0.05
    """New atoms let their own shifts start with at least this part of their variance."""
    seeding_trials: int = 5
    """Candidates for each k-means++ seed of the spherical atoms. More give a rare type more chances of one."""
    cells_for_moves: int = 1_000_000
    """The most corrected cells among which atoms with full covariances are split and merged."""
    local_rounds: int = 100
    """The most rounds that settle a donor's own factors once the global ones are fixed."""
    settled_share: float = 2e-6
    """A donor has settled when its counts, or its bound, change by less than this for each of its cells."""

    graph_cells: int = 6000
    """The cells of the graph that joins atoms. A fixed number keeps OCs from growing finer with the cohort."""
    neighbours: int = 60
    """The neighbours of each of them."""
    cells_per_small_atom: int = 90
    """An atom has at least this many cells in the graph if it can, so that a rare type has neighbours of its own."""
    cells_per_neighbour: int = 25
    """A small cohort has a neighbour for this many cells, so that a small type is not all neighbours of others."""
    least_type_cells: int = 10
    """An atom with fewer cells holds outliers rather than a type, and joins the atom with most of its neighbours."""
    least_group_share: float = 0.15
    """The larger of two groups counts as at least this part of the cells, or a few links would join two rare types."""
    least_affinity: float = 0.25
    """At resolution 1, groups of atoms join if they have this part of the links that chance would give them."""

    share_power: float = 0.1
    """Shares are taken to this power, which is nearly a logarithm but shortens the noisy tail of rare types."""
    view_axes: int = 20
    """The principal components kept of the donors' compositions, and of their cell states."""
    donors_per_axis: int = 2
    """A small cohort keeps fewer, since any partition of it is tight along some mix of many axes."""
    axis_clip: float = 3.0
    """In standard deviations. Clipping keeps the long tail of a rare type from passing for a small GC."""
    overlap_credit: float = 0.15
    """In choosing the number of GCs, this part of the labels' cost is waived, or groups that overlap would merge."""
    group_cost: float = 0.02
    """The third GC must bring this part of what the clearest GCs bring each, and the Kth (K - 2) ** 2 times that."""
    most_clarity: float = 1.5
    """In nats a donor: the most that the clearest count as bringing, or one far outlier would merge the other GCs."""
    most_group_cost: float = 80.0
    """In nats. A further GC that brings this much is kept, however much clearer the others are."""
    clear_evidence: float = 20.0
    """In nats for each GC after the first. With more, the GCs need no test against a single group."""
    clear_per_donor: float = 0.05
    """The further nats for each donor that this needs, since a large skewed cloud gains a little from any cut."""
    shortfall: tuple[float, float] = (8.0, 0.08)
    """GCs that score below a single group are still tested if they miss by under these nats, plus these a donor."""
    idle_view_weight: float = 0.3
    """In the map of donors, the weight of a view that does not differ between the GCs."""
    least_share: float = 0.3
    """GCs that are not clear hold this part of an equal share or more, since a few outliers beat any Gaussian."""
    null_draws: tuple[int, int] = (15, 90)
    """Structureless cohorts drawn at a time for that test, and at most while its outcome is in doubt."""
    quick_null_draws: tuple[int, int] = (5, 15)
    """The same for each resampled cohort, where a wrong outcome is only one of many."""
    null_distance: float = 1.8
    """The standard deviations by which the GCs must beat those cohorts, from `usual_donors` donors on."""
    least_null_spreads: tuple[float, float] = (0.5, 0.001)
    """The least standard deviations of their score and tightness. Rotations of a tiny cohort can be all alike."""
    tightness_starts: int = 8
    """The k-means starts that measure a cohort's tightness. With fewer, luck blurs the test."""
    usual_donors: int = 20
    """Smaller cohorts get a milder test, since they could hardly ever pass the usual one."""
    null_effect: float = 0.25
    """Large cohorts must beat them by this times the root of the donors, since no real cloud is exactly Gaussian."""
    view_blur: float = 0.03
    """Differences between donors below this part of a view's largest variance are too fine to make a GC."""
    cost_per_log: float = 0.38
    """The nats that a parameter of the GCs must earn, in units of log(donors). BIC's is 0.5."""
    parameter_cost: float = 1.7
    """The most that this comes to. More loses real GCs in large cohorts."""
    enough_cells: int = 100
    """With this many cells, counting noise is small beside the differences between real donors."""
    least_state_shift: float = 0.1
    """In standard deviations of a cell type. Differences in state that are finer than this earn nothing."""
    least_type_shift: float = 0.04
    """The same along a single type's axis, which has lost the shifts that all of a donor's types share."""
    peak_powers: tuple[float, ...] = (2.0, 1.0, 0.5)
    """The tails of the single peaks that groups along that axis must beat: normal, Laplace and longer still."""
    state_reach: float = 1.5
    """Atoms with more than this times the usual squared distance from their type's centre count less in its state."""
    state_cells: int = 10
    """The mean of this many cells is trusted half. Fewer vary more by chance than real donors differ."""
    faint_genotypes: float = 0.5
    """In nats a donor: the most that genotypes earn under one shared covariance, which would tile unequal groups."""
    donors_per_dimension: int = 4
    """The fewest donors for each genotype PC with which that covariance can be estimated."""
    prior_rounds: int = 3
    """Updates of the genotypes' learnt prior for each partition. More change its evidence by under a nat."""
    spare_groups: int = 3
    """The search goes this many GCs beyond its best number, since the score does not rise steadily."""
    starts: int = 2
    """k-means starts for two or three GCs. More GCs also come from splitting these."""
    mixture_axes: tuple[int, ...] = (3, 6, 12)
    """Soft mixtures on this many leading axes give further starts."""
    single_axes: int = 12
    """The axes of each view along which the cohort is also cut in two, one at a time."""
    followed_proposals: int = 2
    """The proposals with each number of GCs that are refined to the end."""
    reassignments: int = 15
    """The most rounds of that refinement."""


SETTINGS = Settings()
