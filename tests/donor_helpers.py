"""Cohorts whose donors differ in known ways."""

import anndata as ad
import numpy as np
import pandas as pd

import nam


def planted(n_donors, *, abundance=0.0, shift=0.0, n_types=4, n_pcs=4, n_cells=200, spread=0.2, rng=0):
    """Well-separated types `T0`, ... of unit variance, whose shares and means vary by donor.

    `abundance` (donors x types) adds to the log shares, and `shift` (donors x types x PCs) to the means.
    """
    rng = np.random.default_rng(rng)
    shares = np.exp(abundance + rng.normal(0, spread, (n_donors, n_types)))
    counts = rng.multinomial(np.broadcast_to(n_cells, n_donors), shares / shares.sum(1, keepdims=True))
    donors, types = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), n_types)
    centres = 9 * (np.eye(n_pcs)[np.arange(n_types) % n_pcs] * (1 + np.arange(n_types) // n_pcs)[:, None])
    means = centres + shift + rng.normal(0, spread, (n_donors, n_types, n_pcs))
    obs = {
        "donor": pd.Categorical.from_codes(donors, [f"D{donor:04d}" for donor in range(n_donors)]),
        "type": pd.Categorical.from_codes(types, [f"T{own}" for own in range(n_types)]),
    }
    pcs = means[donors, types] + rng.standard_normal((len(donors), n_pcs))
    return ad.AnnData(obs=pd.DataFrame(obs, np.arange(len(donors)).astype(str)), obsm={"X_pca": pcs})


def with_traits(adata, **traits):
    """Add a column of `obs` for each array over the donors."""
    for name, values in traits.items():
        adata.obs[name] = np.asarray(values)[adata.obs["donor"].cat.codes]
    return adata


def fitted(adata, *genotypes, **options):
    """A quick fit that keeps the true types."""
    nam.tl.fit(adata, "donor", *genotypes, labels_key="type", **options)
    return adata


def labelled(adata, gcs):
    """The true types as OCs and these GCs, with no model."""
    adata.obs["nam_oc"] = adata.obs["type"]
    adata.obs["nam_gc"] = pd.Categorical(np.asarray(gcs).astype(str))[adata.obs["donor"].cat.codes]
    params = {"donor_key": "donor", "use_rep": "X_pca", "n_pcs": adata.obsm["X_pca"].shape[1]}
    adata.uns["nam"] = {"format_version": 1, "params": params}
    return adata
