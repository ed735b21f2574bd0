"""Another cut of the atom tree."""

from anndata import AnnData

from nam._utils import check_count, check_positive
from nam.get._model import atom_probabilities, atom_tree, without_oc_results
from nam.model._labels import largest_first
from nam.model._tree import cut_tree

from ._write import OC_COLUMNS, check_writable, oc_fields, write


def recut(
    adata: AnnData, resolution: float | None = None, *, n_oc: int | None = None, key: str = "nam", copy: bool = False
) -> AnnData | None:
    """Join the atoms into more or fewer OCs, without a refit.

    GCs and atoms stay as they are. Markers and other results about the old OCs are removed.

    Parameters
    ----------
    adata
        A fitted object.
    resolution
        As in :func:`nam.tl.fit`: higher values give more OCs.
    n_oc
        The number of OCs, instead of a resolution. With neither, every atom is an OC.
    key
        The key of the fit.
    copy
        Return a copy instead of changing `adata`.

    Returns
    -------
    A copy if `copy`, otherwise None. Sets ``obs["nam_oc"]``, ``obs["nam_oc_prob"]`` and ``obsm["nam_oc_probs"]``.
    """
    check_writable(adata, key, copy=copy)
    tree, probabilities = atom_tree(adata, key), atom_probabilities(adata, key)
    if resolution is not None and n_oc is not None:
        msg = "Give `resolution` or `n_oc`, not both."
        raise ValueError(msg)
    if n_oc is None:
        if resolution is not None:
            check_positive("resolution", resolution)
        ocs = largest_first(probabilities, cut_tree(tree, resolution=resolution))
    else:
        check_count("n_oc", n_oc)
        # A group of atoms can be the likeliest for no cell, and is then no OC.
        cuts = (largest_first(probabilities, cut_tree(tree, n_groups=n)) for n in range(n_oc, len(tree) + 2))
        if (found := next((cut for cut in cuts if cut.labels.max() + 1 >= n_oc), None)) is None:
            n_atoms = adata.obs[f"{key}_atom"].nunique()
            msg = f"`n_oc` can be at most {n_atoms}, the number of atoms. For more, refit with more PCs."
            raise ValueError(msg)
        ocs = found

    record = without_oc_results(adata, key)
    record["params"] = {**record["params"], "resolution": resolution, "n_oc": n_oc}
    record["oc_of_atoms"] = ocs.of_atoms
    obs, obsm = oc_fields(ocs, probabilities)
    return write(adata, key, record, obs=obs, obsm=obsm, replaces=OC_COLUMNS, copy=copy)
