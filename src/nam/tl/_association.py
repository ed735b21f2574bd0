"""Association of the GCs with donor traits."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import stats

from nam._store import cell_labels, check_writable, donor_gcs, stored_fit, write_record
from nam._utils import check_count, make_rng
from nam._utils.ids import obs_column

from ._join_donors import indexed_by_donor, one_row_per_donor, rows_for


def association(
    adata: AnnData,
    traits: str | Sequence[str] | pd.DataFrame,
    *,
    n_permutations: int = 9999,
    rng: int | np.random.Generator | None = 0,
    key: str = "nam",
    copy: bool = False,
) -> AnnData | None:
    """Test whether the GCs differ in donor traits such as disease, sex, age or batch.

    Each donor counts once. A numeric trait gets a Kruskal-Wallis test. A categorical or two-valued one gets a
    chi-squared test whose p-value comes from permutations, so that small GCs do no harm. Make numbered batches
    categorical first. Donors without a value are left out, and a trait or GC that does not vary gives NaN.

    Parameters
    ----------
    adata
        A fitted object.
    traits
        Columns of ``obs`` that are constant within a donor, or a table indexed by donor.
    n_permutations
        The smallest p-value of a categorical trait is 1 / (`n_permutations` + 1).
    rng
        Seed or generator for the permutations.
    key
        The key of the fit.
    copy
        Return a copy instead of changing `adata`.

    Returns
    -------
    A copy if `copy`, otherwise None. Sets ``uns[key]["association"]``, which :func:`nam.get.association` reads.
    """
    check_writable(adata, key, copy=copy)
    check_count("n_permutations", n_permutations)
    rng, cells = make_rng(rng), cell_labels(adata, key)["donor"].array
    if isinstance(traits, pd.DataFrame | pd.Series):
        donor_key = stored_fit(adata, key)["params"]["donor_key"]
        table = indexed_by_donor(pd.DataFrame(traits), donor_key, cells.categories)
        table = rows_for(cells.categories, table, "`traits`")
    elif isinstance(traits, str | PathLike) and Path(traits).is_file():
        msg = "`traits` takes columns of `obs` or a table, not a file. Read it first, as with `pd.read_csv`."
        raise TypeError(msg)
    else:
        names = [traits] if isinstance(traits, str) else traits
        table = one_row_per_donor(
            pd.DataFrame({name: obs_column(adata, name) for name in names}, adata.obs_names), cells
        )
    if table.shape[1] == 0:
        msg = "`traits` is empty. Name a column of `obs`, or pass a table indexed by donor."
        raise ValueError(msg)

    gcs = donor_gcs(adata, key)
    table = table.loc[gcs.index]
    rows = [
        (str(name), *_test(trait.dropna(), gcs[trait.notna()], n_permutations, rng)) for name, trait in table.items()
    ]
    result = pd.DataFrame(rows, columns=["trait", "test", "n_donors", "statistic", "effect", "pval"])
    tested = result["pval"].notna()
    result["pval_adj"] = np.nan
    result.loc[tested, "pval_adj"] = stats.false_discovery_control(result["pval"][tested])
    return write_record(adata, key, "association", {"n_permutations": n_permutations}, copy=copy, table=result)


def _test(
    trait: pd.Series, gcs: pd.Series, n_permutations: int, rng: np.random.Generator
) -> tuple[str, int, float, float, float]:
    n_donors = len(trait)
    if min(trait.nunique(), gcs.nunique()) < 2:
        return "none", n_donors, np.nan, np.nan, np.nan
    if pd.api.types.is_numeric_dtype(trait) and trait.nunique() > 2:
        statistic, pval = stats.kruskal(*(values for _, values in trait.astype(float).groupby(gcs, observed=True)))
        return "kruskal", n_donors, statistic, statistic / (n_donors - 1), pval
    observed = stats.contingency.crosstab(pd.factorize(trait)[0], pd.factorize(gcs)[0]).count
    expected = stats.contingency.expected_freq(observed)
    null = stats.random_table(observed.sum(1), observed.sum(0))
    statistic = ((observed - expected) ** 2 / expected).sum()
    as_extreme = sum(
        (((null.rvs(len(batch), random_state=rng) - expected) ** 2 / expected).sum((1, 2)) >= statistic - 1e-9).sum()
        for batch in np.array_split(np.arange(n_permutations), -(-n_permutations // 500))
    )
    cramers_v = np.sqrt(statistic / (n_donors * (min(observed.shape) - 1)))
    return "chi-squared", n_donors, statistic, cramers_v, (as_extreme + 1) / (n_permutations + 1)
