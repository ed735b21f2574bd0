"""Another cut of the atom tree."""

from anndata import AnnData

from nam._store import atom_probabilities, atom_tree, check_from_one_fit, check_writable, is_prediction, write_cut
from nam._utils import check_count, check_positive
from nam._utils.docs import shared_docs
from nam.model.clusters.atom_tree import cut_tree
from nam.model.clusters.labels import largest_first


@shared_docs
def recut(
    adata: AnnData, *, resolution: float | None = 1.0, n_oc: int | None = None, key: str = "nam", copy: bool = False
) -> AnnData | None:
    """Join the atoms into more or fewer OCs, without a refit.

    An OC is a group of atoms, the model's Gaussian components. GCs and atoms stay as they are. The OCs are
    numbered afresh, from the largest in `adata`. Their old names, markers and other results are removed.

    Parameters
    ----------
    {fitted}
    resolution
        As in :func:`nam.tl.fit`: higher values give more OCs, and None makes each atom an OC.
    n_oc
        The number of OCs, instead of a resolution.
    {key}
    {copy}

    Returns
    -------
    A copy if `copy`, otherwise None. Sets ``obs["nam_oc"]``, ``obs["nam_oc_prob"]`` and ``obsm["nam_oc_probs"]``.

    Examples
    --------
    {small_fit}
    >>> nam.tl.recut(adata, n_oc=2)
    >>> adata.obs["nam_oc"].cat.categories.tolist()
    ['0', '1']
    """
    check_writable(adata, key, copy=copy)
    check_from_one_fit(adata, key)
    tree, probabilities = atom_tree(adata, key).joins, atom_probabilities(adata, key)
    if is_prediction(adata, key):
        msg = "A new cut would number these OCs unlike the reference's. Recut the reference, and predict again."
        raise ValueError(msg)
    if resolution != 1 and n_oc is not None:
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
            n_atoms = largest_first(probabilities, cut_tree(tree)).labels.max() + 1
            msg = f"`n_oc` can be at most {n_atoms}, the number of atoms. For more, refit with more PCs."
            raise ValueError(msg)
        ocs = found

    params = {"resolution": resolution if n_oc is None else None, "n_oc": n_oc}
    return write_cut(adata, key, ocs, probabilities, params, copy=copy)
