"""Find the variants of one genotype file in another."""

import numpy as np
import pandas as pd

from ._chromosomes import variant_chromosomes

_COMPLEMENTS = {"A": "T", "C": "G", "G": "C", "T": "A"}
# How PLINK and VCF write the other allele of a variant at which all donors of a file are alike.
_UNSEEN = ["0", "."]


def describe_variants(var: pd.DataFrame, chosen: np.ndarray | slice = slice(None)) -> pd.DataFrame:
    """The names, places and alleles of the chosen variants, in one spelling."""
    table = pd.DataFrame(index=pd.Index(var.index[chosen], dtype=object, name="variant"))
    if {"chrom", "pos"} <= set(var.columns):
        table["chrom"] = _categories(variant_chromosomes(var)[chosen])
        table["pos"] = var["pos"].fillna(0).to_numpy(dtype=np.int64)[chosen]
    for ref, alt in [("a0", "a1"), ("ref", "alt")]:  # the first names are cellink's
        if {ref, alt} <= set(var.columns):
            table["ref"], table["alt"] = (_categories(var[name].iloc[chosen]) for name in (ref, alt))
    return table


def match_variants(wanted: pd.DataFrame, available: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """For each wanted variant: its position in `available` or -1, and whether the other allele is counted there.

    Variants match by place or else by name, and their alleles must agree. Both are tables of `describe_variants`.
    """
    both = set(wanted.columns) & set(available.columns)
    keys = [["chrom", "pos"], ["variant"]] if {"pos", "ref"} <= both else [["variant"]]
    if "pos" in both and "ref" not in both:
        keys = [["variant", "chrom", "pos"], ["chrom", "pos"]]
    left, right = (table.reset_index().rename_axis("row").reset_index() for table in (wanted, available))
    pairs = pd.concat([_pairs(left, right, key) for key in keys], ignore_index=True)
    pairs["flipped"] = False
    if "ref" in both:
        alleles = [
            _upper(table[name])[pairs[rows].to_numpy()]
            for table, rows in [(wanted, "row_x"), (available, "row_y")]
            for name in ("ref", "alt")
        ]
        pairs = _agreeing(pairs, *alleles)
    pairs = pairs.drop_duplicates("row_x").drop_duplicates("row_y")
    columns, flipped = np.full(len(wanted), -1), np.zeros(len(wanted), dtype=bool)
    columns[pairs["row_x"]], flipped[pairs["row_x"]] = pairs["row_y"], pairs["flipped"]
    return columns, flipped


def _categories(values: object) -> pd.Categorical:
    """Categories of Python strings, which every release of anndata can write."""
    codes, distinct = pd.factorize(values, use_na_sentinel=False)
    names = pd.Index([str(name) for name in distinct], dtype=object)
    return pd.Categorical.from_codes(names.unique().get_indexer(names)[codes], names.unique())


def _upper(alleles: pd.Series) -> np.ndarray:
    return np.array([str(name).upper() for name in alleles.cat.categories], dtype=object)[alleles.cat.codes]


def _pairs(left: pd.DataFrame, right: pd.DataFrame, key: list[str]) -> pd.DataFrame:
    # A key that many variants share, such as position 0 for unplaced ones, identifies none of them.
    left, right = (
        table.loc[table.groupby(key, observed=True)["row"].transform("size") <= 4, [*key, "row"]]
        for table in (left, right)
    )
    return left.merge(right, on=key)[["row_x", "row_y"]]


def _agreeing(
    pairs: pd.DataFrame, ref: np.ndarray, alt: np.ndarray, new_ref: np.ndarray, new_alt: np.ndarray
) -> pd.DataFrame:
    """The pairs whose alleles agree as they are, swapped, or on the other strand."""
    unseen_ref, unseen_alt = (pd.Series(alleles).isin(_UNSEEN).to_numpy() for alleles in (new_ref, new_alt))

    def agree(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return ((new_ref == first) | unseen_ref) & ((new_alt == second) | unseen_alt) & ~(unseen_ref & unseen_alt)

    other_ref, other_alt = (pd.Series(alleles).map(_COMPLEMENTS).to_numpy(dtype=object) for alleles in (ref, alt))
    same, swapped = agree(ref, alt), agree(alt, ref)
    direct = same | swapped
    opposite_same, opposite_swapped = agree(other_ref, other_alt) & ~direct, agree(other_alt, other_ref) & ~direct
    opposite = opposite_same | opposite_swapped
    if opposite.sum() > 0.01 * direct.sum():
        # The files differ in strand, so an A/T or C/G variant could be either way round.
        direct &= other_ref != alt
    pairs = pairs.assign(flipped=(swapped & ~same) | opposite_swapped)
    return pd.concat([pairs[direct], pairs[opposite]])
