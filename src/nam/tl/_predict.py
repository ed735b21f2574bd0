"""Assign new donors and cells with a stored fit."""

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from nam._matrix import has_projection, project
from nam._store import (
    OBS_FIELDS,
    OBSM_FIELDS,
    PCA_KEYS,
    atom_tree,
    check_writable,
    fit_params,
    fitted_donors,
    has_other_pca,
    posterior,
    standardization,
    write_prediction,
)
from nam._utils import examples
from nam._utils.ids import as_text, donor_labels
from nam._utils.pc_names import pc_number
from nam.model.cells.opening import open_cells
from nam.model.cells.scaling import Scaling
from nam.model.clusters.labels import likeliest
from nam.model.inference.posterior import Posterior

from ._genotype_table import GenotypePCs, genotype_table
from ._join_donors import genotypes_for
from ._representation import representation, representation_key


def predict(
    adata: AnnData,
    reference: AnnData,
    genotype_pcs: GenotypePCs | None = None,
    *,
    donor_key: str | None = None,
    use_rep: str | None = None,
    layer: str | None = None,
    n_jobs: int | None = None,
    key: str = "nam",
    key_added: str | None = None,
    copy: bool = False,
) -> AnnData | None:
    """Assign new donors and their cells to the GCs and OCs of a fitted cohort.

    No cluster is added, so a cell of a type that the reference lacks goes to the nearest OC.

    Parameters
    ----------
    adata
        The new cells. If the reference's PCs came from :func:`nam.pp.pca`, their counts are projected onto
        them. Otherwise `adata` must hold its cells in the reference's representation.
    reference
        The fitted object. It is not changed.
    genotype_pcs
        The new donors in the reference's genotype PCs, in any form that :func:`nam.tl.fit` takes. PCs computed
        from the new donors alone are not comparable. Without them, donors are assigned by their cells.
    donor_key
        The column of ``obs`` that names the donors, if not the reference's.
    use_rep
        A key of ``obsm``, or ``"X"``, that holds the new cells in the reference's space, to use as it is.
    layer
        The layer with the counts to project, if not ``X``.
    n_jobs
        The number of threads; None uses every core.
    key
        The key of the fit in `reference`.
    key_added
        The key of the results in `adata`, if not `key`.
    copy
        Return a copy instead of changing `adata`.

    Returns
    -------
    A copy if `copy`, otherwise None. Sets the same fields as :func:`nam.tl.fit`, with the reference's labels, names
    and colours, and ``obsm["nam_pca"]`` if counts were projected. The bound and trace stay the reference's.
    """
    key_added = key if key_added is None else key_added
    check_writable(adata, key_added, copy=copy, fields=[*OBS_FIELDS, *OBSM_FIELDS])
    params = fit_params(reference, key)
    donor_key = params["donor_key"] if donor_key is None else donor_key
    donors = donor_labels(adata, donor_key)
    genotypes = _genotypes(adata, donor_key, donors, genotype_pcs, fitted_donors(reference, key).genotype_pcs.columns)
    rows, use_rep = _cells(adata, reference, key, params, use_rep, layer)

    with open_cells(rows, donors.codes.astype(np.intp), n_jobs) as (cells, _):
        cells.scaling = Scaling(**standardization(reference, key, "cells"))
        scaled = Scaling(**standardization(reference, key, "donors")).apply(genotypes.to_numpy())
        assignment = Posterior.from_dict(posterior(reference, key)).assign(cells, scaled)

    probabilities = assignment.atom_probabilities
    return write_prediction(
        adata,
        key_added,
        reference,
        key,
        params={"donor_key": donor_key, "use_rep": use_rep},
        donors=donors,
        genotypes=genotypes,
        assignment=assignment,
        ocs=likeliest(probabilities, atom_tree(reference, key).oc_of_atoms),
        atoms=likeliest(probabilities, np.arange(probabilities.shape[1])).labels,
        projected=rows if use_rep is None else None,
        warnings=[],
        copy=copy,
    )


def _genotypes(adata: AnnData, donor_key: str, donors: pd.Categorical, given: Any, names: pd.Index) -> pd.DataFrame:
    if given is None:
        return pd.DataFrame(np.nan, donors.categories, names)
    if names.empty:
        msg = "The reference was fitted without donor variables. Leave out `genotype_pcs`."
        raise ValueError(msg)
    table = genotype_table(adata, donor_key, donors, given, None)
    table = table.set_axis(as_text(table.columns), axis=1)
    wanted, offered = ([pc_number(name) or name for name in columns] for columns in (names, table.columns))
    if not set(wanted) <= set(offered):
        msg = f"The fit used {examples(names, 20)}, but `genotype_pcs` has {examples(table.columns, 20)}."
        raise ValueError(msg)
    return genotypes_for(donors.categories, table.iloc[:, [offered.index(name) for name in wanted]])


def _cells(
    adata: AnnData, reference: AnnData, key: str, params: dict[str, Any], use_rep: str | None, layer: str | None
) -> tuple[Any, str | None]:
    """The new cells in the fit's space, and the key that holds them; None if they were projected."""
    fitted_on, n_pcs = params["use_rep"], int(params["n_pcs"])
    has_counts = adata.n_vars > 0 and (adata.isbacked or adata.X is not None or layer is not None)
    if use_rep is None and has_counts and fitted_on == PCA_KEYS[0] and has_projection(reference):
        if has_other_pca(reference, reference, key):
            msg = "The reference's PCA was computed again after its fit. Run `nam.tl.fit` on it again."
            raise ValueError(msg)
        return project(adata, reference, layer=layer)[:, :n_pcs], None
    if use_rep is None and fitted_on != "X" and (fitted_on not in adata.obsm or has_other_pca(adata, reference, key)):
        msg = (
            f"The new cells are not in the reference's {fitted_on!r}, and only PCs from `nam.pp.pca` can be "
            "projected onto. Run that on the reference and fit again, or embed the new cells yourself (as with "
            "`sc.tl.ingest`) and name the key in `use_rep`."
        )
        raise ValueError(msg)
    use_rep = representation_key(adata, use_rep or fitted_on)
    rows = representation(adata, use_rep, n_pcs)
    if rows.shape[1] < n_pcs or (
        use_rep == fitted_on == "X" and not adata.var_names[:n_pcs].equals(reference.var_names[:n_pcs])
    ):
        msg = f"The fit used {n_pcs} dimensions. {use_rep!r} of the new cells must begin with the same ones."
        raise ValueError(msg)
    return rows, use_rep
