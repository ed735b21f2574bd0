import numpy as np
import pytest
from gene_helpers import planted, with_people

from nam._store import donor_people


def test_without_a_person_key_each_donor_is_a_person():
    assert donor_people(planted(), "nam").is_unique


def test_donors_share_a_person_unless_it_is_missing():
    adata = planted(n_donors=6)
    names = {"d0": "a", "d1": "b", "d2": "a", "d3": np.nan, "d4": np.nan, "d5": "b"}
    people = donor_people(with_people(adata, adata.obs["donor"].astype(str).map(names)), "nam")
    assert people.to_dict() == {"d0": 0, "d1": 1, "d2": 0, "d3": 2, "d4": 3, "d5": 1}


def test_a_person_that_varies_within_a_donor_or_is_lost_is_refused():
    adata = planted()
    with pytest.raises(ValueError, match="varies within the donors"):
        donor_people(with_people(adata, adata.obs["nam_oc"]), "nam")
    del adata.obs["person"]
    with pytest.raises(KeyError, match="lost the column 'person'"):
        donor_people(adata, "nam")
    adata.uns["nam"]["params"]["predicted"] = True
    assert donor_people(adata, "nam").is_unique
