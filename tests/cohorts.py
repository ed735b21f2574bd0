"""Simulated cohorts and scores, shared by tests."""

from sklearn.metrics import adjusted_rand_score

import nam


def small_cohort(**options):
    """30 donors and 1,800 cells with well-separated clusters."""
    defaults = {"n_donors": 30, "cells_per_donor": 60, "n_gc": 2, "n_oc": 3, "n_pcs": 3, "n_genotype_pcs": 2, "rng": 1}
    return nam.datasets.simulate(**defaults | {"cell_distribution": "normal"} | options)


def oc_ari(adata, truth="true_oc"):
    return adjusted_rand_score(adata.obs[truth].cat.codes, adata.obs["nam_oc"].cat.codes)


def gc_ari(adata):
    donors = adata.obs.drop_duplicates("donor")
    return adjusted_rand_score(donors["true_gc"].cat.codes, donors["nam_gc"].cat.codes)


def labels(adata, key="nam"):
    """The three labels of each cell as text, in the order of the cells' names."""
    return adata.obs[[f"{key}_gc", f"{key}_oc", f"{key}_atom"]].astype(str).sort_index().to_numpy().tolist()
