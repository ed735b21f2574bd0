import pytest

from nam._utils.ids import demultiplexing_leftovers


@pytest.mark.parametrize(
    ("donors", "leftovers"),
    [
        (["donor0", "donor1"], ["doublet", "unassigned"]),
        ([0, 1, 2], ["0/1", "2/0"]),
        (["p1_0", "p1_1"], ["p1_0/1", "p1_Doublet", "p1_Negative"]),
        (["HTO-A", "HTO-B"], ["HTO-A_HTO-B", "Negative", "Doublet"]),
        (["CMO301", "CMO302"], ["Multiplet", "Blank", "Unassigned", "CMO301|CMO302"]),
        (["SNG-A", "B,B,0.00"], ["DBL-A-B-0.500", "AMB-A-B-A/B", "A,B,0.50", "AMB", "nan"]),
        (["CMV_negative_2", "1", "2", "1_2", "2_2", "12/2020", "AMB-12", "Blanka", "NA12878"], []),
        ([], []),
    ],
)
def test_leftovers_are_told_from_donors(donors, leftovers):
    assert list(demultiplexing_leftovers([*donors, *leftovers])) == leftovers
