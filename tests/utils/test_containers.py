from types import SimpleNamespace

import anndata as ad
import pandas as pd
import pytest

from nam._utils.containers import unwrapped


def mudata(*names):
    """What the package reads of a MuData: the donors are in the shared `obs`, and a modality lacks one cell."""
    obs = pd.DataFrame({"donor": ["a", "b", "c"]}, list("xyz"))
    return SimpleNamespace(obs=obs, mod={name: ad.AnnData(obs=obs.loc[["z", "x"], []]) for name in names})


@pytest.mark.parametrize("level", ["D", "G"])
def test_donor_data_knows_its_donors(level):
    cells, donors = ad.AnnData(), ad.AnnData()
    with unwrapped(SimpleNamespace(C=cells, donor_id="id", **{level: donors}), None, in_place=True) as cohort:
        assert cohort.cells is cells
        assert cohort.donors is donors
        assert cohort.donor_key == "id"


@pytest.mark.parametrize(
    ("names", "key", "chosen"), [(["x"], "donor", "x"), (["adt", "RNA"], "donor", "RNA"), (["x", "y"], "y:donor", "y")]
)
@pytest.mark.parametrize("in_place", [True, False])
def test_a_modality_borrows_the_donors(names, key, chosen, in_place):
    mdata = mudata(*names)
    with unwrapped(mdata, key, in_place=in_place) as cohort:
        assert cohort.cells is mdata.mod[chosen]
        assert cohort.cells.obs[cohort.donor_key].tolist() == ["c", "a"]
    assert ("donor" in mdata.mod[chosen].obs) == in_place


def test_failures_leave_the_modalities_as_they_were():
    mdata = mudata("x", "y")
    with pytest.raises(ValueError, match="Choose one of the modalities"), unwrapped(mdata, "donor", in_place=True):
        pass
    with pytest.raises(KeyboardInterrupt), unwrapped(mdata, "x:donor", in_place=True):
        raise KeyboardInterrupt
    assert not len(mdata.mod["x"].obs.columns)
