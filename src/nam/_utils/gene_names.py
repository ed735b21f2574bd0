"""The names of genes: those to show, and those that a user asks for."""

from collections.abc import Iterable

import pandas as pd
from anndata import AnnData

from . import examples, in_memory


def gene_names(adata: AnnData, gene_symbols: str | None) -> pd.Series:
    """The name to show for each gene, indexed by `var_names`, which stand in for missing symbols."""
    ids = adata.var_names.astype(object)
    if not ids.is_unique:
        msg = (
            f"`adata.var_names` repeats {examples(ids[ids.duplicated()].unique())}. "
            "Call `adata.var_names_make_unique()`."
        )
        raise ValueError(msg)
    if gene_symbols is None:
        return pd.Series(ids, index=ids, dtype=object)
    if gene_symbols not in adata.var.columns:
        msg = (
            f"`gene_symbols` must name a column of `adata.var`, not {gene_symbols!r}. "
            f"The columns are: {examples(adata.var.columns, 20)}."
        )
        raise KeyError(msg)
    symbols = in_memory(adata.var)[gene_symbols]
    names = ["" if pd.isna(symbol) else str(symbol).strip() for symbol in symbols]
    return pd.Series([name or id_ for name, id_ in zip(names, ids, strict=True)], index=ids, dtype=object)


def find_genes(adata: AnnData, genes: str | Iterable[str], gene_symbols: str | None) -> pd.Series:
    """The names to show for `genes`, given as symbols or `var_names`, indexed by position in `adata.var`."""
    names = gene_names(adata, gene_symbols)
    # A repeated symbol means its first gene.
    positions = dict(zip(names.iloc[::-1], range(len(names) - 1, -1, -1), strict=True))
    positions |= {id_: position for position, id_ in enumerate(names.index)}
    wanted = [genes] if isinstance(genes, str) else list(genes)
    if not wanted or any(gene not in positions for gene in wanted):
        msg = (
            f"Genes not found in `adata`: {examples(gene for gene in wanted if gene not in positions)}. "
            f"Its genes look like {examples(names, 2)}; pass `gene_symbols` to search a column of `var`."
        )
        raise KeyError(msg)
    found = list(dict.fromkeys(positions[gene] for gene in wanted))
    return pd.Series(names.to_numpy()[found], index=found, dtype=object)
