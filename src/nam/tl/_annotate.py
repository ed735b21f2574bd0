"""A suggested name for each OC."""

import pandas as pd
from anndata import AnnData

from nam._store import cell_labels, stored_fit, stored_params, stored_result, write_record
from nam._utils import in_memory
from nam.get import enrichment
from nam.io._gene_sets import GeneSets

from ._enrich import check_level, enrich


def annotate(
    adata: AnnData,
    gene_sets: GeneSets | None = None,
    gene_symbols: str | None = None,
    *,
    max_pval_adj: float = 0.05,
    key: str = "nam",
    copy: bool = False,
) -> AnnData | None:
    """Suggest a name for each OC: that of the gene set most over-represented among its markers.

    A collection of cell-type markers gives cell types; GO gives processes that hint at them. Check the
    evidence in :func:`nam.get.annotation` before relying on a name.

    Parameters
    ----------
    adata
        The annotated data matrix, after :func:`nam.tl.markers`.
    gene_sets
        A GMT file or a dict, tested as by :func:`nam.tl.enrich` but with no upper limit on the size of a
        set; the stored enrichment stays as it is. By default the names come from the stored enrichment.
    gene_symbols
        The column of `adata.var` that names genes as `gene_sets` does. By default that of the stored
        enrichment, or else the names of the markers.
    max_pval_adj
        A name ends in a question mark unless its set has an adjusted p-value below this. An OC with no
        marker in any set is named like "OC 3".
    key
        The `key_added` of the fit.
    copy
        Return a changed copy instead of changing `adata`.

    Returns
    -------
    anndata.AnnData or None
        The copy if `copy=True`. Sets `obs[f"{key}_name"]`, in which several OCs may share a name, and
        `uns[key]["annotation"]`, which :func:`nam.get.annotation` reads.
    """
    check_level(max_pval_adj)
    cells = cell_labels(adata, key)["oc"]
    source = adata
    if gene_sets is not None:
        # A stand-in without cells, so that the stored enrichment is not replaced.
        markers = stored_result(adata, key, "markers", made_by="markers")
        source = AnnData(var=in_memory(adata.var), uns={key: stored_fit(adata, key) | {"markers": markers}})
        gene_symbols = gene_symbols or stored_params(adata, key, "enrichment").get("gene_symbols")
        enrich(source, gene_sets, gene_symbols, max_size=None, key=key)

    best = enrichment(source, n_terms=2, key=key).astype({"oc": str})
    if len(best) and not best["oc"].isin(cells.cat.categories).any():
        msg = "The OCs were renamed since their markers were found. Run `nam.tl.markers` again."
        raise ValueError(msg)
    second = best["oc"].duplicated()
    table = best[~second].set_index("oc")[["term", "pval", "pval_adj", "genes"]]
    table = table.assign(runner_up=best[second].set_index("oc")["term"]).reindex(cells.cat.categories)
    names = [
        f"OC {row.Index}" if pd.isna(row.term) else row.term + ("" if row.pval_adj < max_pval_adj else "?")
        for row in table.itertuples()
    ]
    table.insert(0, "name", names)

    params = {"source": "enrichment" if gene_sets is None else "gene_sets", "max_pval_adj": max_pval_adj}
    by_oc = pd.Categorical.from_codes(*pd.factorize(pd.Index(names, dtype=object)))
    obs = {"name": by_oc.take(cells.cat.codes.to_numpy(), allow_fill=True)}
    return write_record(adata, key, "annotation", params, copy=copy, obs=obs, table=table.reset_index(names="oc"))
