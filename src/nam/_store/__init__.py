"""The stored layout of a fit: the only code that reads or writes it."""

from ._model import atom_probabilities, atom_tree, donor_arrays, is_prediction, learnt, without_oc_results
from ._pca_identity import PCA_KEYS, has_other_pca, pca_variance
from ._read import FORMAT_VERSION, cell_labels, stored_fit, stored_params, stored_result
from ._records import write_record
from ._samples import donor_people, renumber, split_cells
from ._write import check_writable, write

__all__ = [
    "FORMAT_VERSION",
    "PCA_KEYS",
    "atom_probabilities",
    "atom_tree",
    "cell_labels",
    "check_writable",
    "donor_arrays",
    "donor_people",
    "has_other_pca",
    "is_prediction",
    "learnt",
    "pca_variance",
    "renumber",
    "split_cells",
    "stored_fit",
    "stored_params",
    "stored_result",
    "without_oc_results",
    "write",
    "write_record",
]
