"""Adjusted Rand indices of a fit against the true labels."""

from sklearn.metrics import adjusted_rand_score


def oc_ari(adata):
    return adjusted_rand_score(adata.obs["true_oc"].cat.codes, adata.obs["nam_oc"].cat.codes)


def gc_ari(adata):
    donors = adata.obs.drop_duplicates("donor")
    return adjusted_rand_score(donors["true_gc"].cat.codes, donors["nam_gc"].cat.codes)
