"""The default fit and its peers on real data, scored against the source studies' labels."""

import numpy as np
import pandas as pd
import real_data
from baselines import harmony, leiden, log_ratio_kmeans
from sklearn.metrics import adjusted_rand_score

import nam

PEERS_PCS = 30
RESOLUTIONS = (0.1, 0.03, 0.3, 0.5, 1.0)
# The first seed is the default. The others show how much of a score is luck.
SEEDS = (0, 1, 2)


def tasks():
    for name in filter(real_data.is_present, real_data.TABLES):
        common = {"study": "tables", "cohort": name}
        yield table, common | {"method": "Log ratios + k-means", "rng": 0}
        yield from ((table, common | {"method": "Defaults", "rng": seed}) for seed in SEEDS)
    for name in filter(real_data.is_present, real_data.COHORTS):
        common = {"study": "cohorts", "cohort": name}
        yield from ((cohort, common | {"method": "Defaults", "rng": seed}) for seed in SEEDS)
        yield with_leiden, common | {"method": "Leiden", "rng": 0}
        if name in real_data.WITH_CELL_TYPES:
            yield with_harmony, common | {"method": "Harmony + Leiden", "rng": 0}


def table(study, cohort, method, rng):
    counts, groups = real_data.read_table(cohort)
    found = nam.model.fit_counts(counts, rng=rng).gc if method == "Defaults" else log_ratio_kmeans(counts, rng)
    return [_scores("gc", groups, found)]


def cohort(study, cohort, method, rng):
    adata = real_data.read_cohort(cohort)
    nam.tl.fit(adata, "donor", rng=rng, n_jobs=1)
    row = _scores("oc", adata.obs["cell_type"], adata.obs["nam_oc"]) if cohort in real_data.WITH_CELL_TYPES else {}
    if cohort in real_data.WITH_GROUPS:
        donors = adata.obs.drop_duplicates("donor")
        row |= _scores("gc", donors["group"], donors["nam_gc"])
    return [row]


def with_leiden(study, cohort, method, rng):
    """Leiden's clusters of the cells, and the donors clustered by their counts of those."""
    adata = real_data.read_cohort(cohort)
    [labels] = leiden(adata.obsm["X_pca"][:, :PEERS_PCS], [1.0], rng)
    rows = [_scores("oc", adata.obs["cell_type"], labels)] if cohort in real_data.WITH_CELL_TYPES else []
    if cohort in real_data.WITH_GROUPS:
        counts = pd.crosstab(adata.obs["donor"], labels)
        groups = adata.obs.groupby("donor", observed=True)["group"].first().loc[counts.index]
        rows.append({"method": "Log ratios + k-means"} | _scores("gc", groups, log_ratio_kmeans(counts, rng)))
    return rows


def with_harmony(study, cohort, method, rng):
    adata = real_data.read_cohort(cohort)
    corrected = harmony(adata.obsm["X_pca"][:, :PEERS_PCS], adata.obs["donor"], rng, n_threads=1)
    rows = [_scores("oc", adata.obs["cell_type"], labels) for labels in leiden(corrected, RESOLUTIONS, rng)]
    return [rows[0], max(rows, key=lambda row: row["oc_ari"]) | {"method": "The same, best resolution"}]


def _scores(level, truth, found):
    truth, found = np.asarray(truth, str), np.asarray(found)
    return {f"{level}_ari": adjusted_rand_score(truth, found), f"n_{level}": len(set(found))}
