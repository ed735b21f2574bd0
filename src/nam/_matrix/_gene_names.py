"""The names of genes: those to show, and those that a user asks for."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from anndata import AnnData

from nam._utils import examples, in_memory

from ._gene_ids import match_genes


def gene_names(adata: AnnData, gene_symbols: str | None, *, use_raw: bool = False) -> pd.Series:
    """The name to show for each gene of `adata` or of its `raw`, indexed by `var_names`.

    A gene without a symbol is shown by its entry in `var_names`.
    """
    tables = [adata.raw.var, adata.var] if use_raw and adata.raw is not None else [adata.var]
    owner = "adata.raw" if len(tables) > 1 else "adata"
    ids = pd.Index(tables[0].index, dtype=object)
    if not ids.is_unique:
        remedy = "Call `adata.var_names_make_unique()`" + (" before setting `raw`." if len(tables) > 1 else ".")
        msg = f"`{owner}.var_names` repeats {examples(ids[ids.duplicated()].unique())}. {remedy}"
        raise ValueError(msg)
    if gene_symbols is None:
        return pd.Series(ids, index=ids, dtype=object)
    var = next((in_memory(table) for table in tables if gene_symbols in table.columns), None)
    if var is None:
        msg = (
            f"`gene_symbols` must name a column of `{owner}.var`, not {gene_symbols!r}. "
            f"The columns are: {examples(tables[0].columns, 20)}."
        )
        raise KeyError(msg)
    symbols = np.append(var[gene_symbols].to_numpy(object), "")[match_genes(ids, var.index)]
    names = ["" if pd.isna(symbol) else str(symbol).strip() for symbol in symbols]
    return pd.Series([name or id_ for name, id_ in zip(names, ids, strict=True)], index=ids, dtype=object)


def find_genes(
    adata: AnnData, genes: str | Iterable[str], gene_symbols: str | None, *, use_raw: bool = False
) -> pd.Series:
    """The names to show for `genes`, indexed by their positions among the genes of `adata` or of its `raw`.

    Genes are given as `var_names`, with or without Ensembl versions, or as symbols. A symbol that several
    genes share means the first of them.
    """
    names = gene_names(adata, gene_symbols, use_raw=use_raw)
    wanted = np.array([genes] if isinstance(genes, str) else list(genes), dtype=object)
    positions = match_genes(wanted, [*names.index, *names])
    if not len(wanted) or (positions < 0).any():
        msg = (
            f"Genes not found in `adata`: {examples(wanted[positions < 0])}. "
            f"Its genes look like {examples(names, 2)}; pass `gene_symbols` to search a column of `var`."
        )
        raise KeyError(msg)
    found = pd.unique(positions % len(names))
    return pd.Series(names.to_numpy()[found], index=found, dtype=object)
