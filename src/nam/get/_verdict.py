"""Whether the GCs are distinct groups, parts of a continuum, or noise."""

import numpy as np
import pandas as pd
from anndata import AnnData

from nam._store import count_people, has_grouping, has_result, is_prediction, stored_params
from nam._utils import examples
from nam._utils.docs import shared_docs

from ._diagnostics import stability
from ._gcs import gcs
from ._views import views

_LEAST_GRADIENT = 1.2
# With fewer people than this, real groups often fail the tests.
_ENOUGH_PEOPLE = 20
# The GCs rest on cell state alone if it has this share of the evidence, or the rest has less than this many nats.
_STATE_WEIGHT, _WEAK_EVIDENCE = 0.95, 3
_TESTS = ("null_distance", "required_distance", "gradient")


@shared_docs
def verdict(adata: AnnData, *, key: str = "nam") -> pd.Series:
    """Whether the donors form distinct groups, a continuum, or neither, judged from :func:`nam.tl.stability`.

    Parameters
    ----------
    {fitted}
    {key}

    Returns
    -------
    A series with these entries:

    ``verdict``
        ``"distinct groups"`` if GCs recur in resampled cohorts and beat cohorts of the same spread without groups.
        Otherwise ``"continuum"`` if the donors vary along a common axis, and ``"no structure"`` if not.
        ``"not tested"`` before :func:`nam.tl.stability`, and for GCs that recur in a fit of a nested model or of
        release 0.1, where nothing but recurrence can be tested.
    ``summary``
        The same in plain words, with what to beware of: few donors, views that disagree, or a possible batch.
    ``n_gc``, ``n_stable``, ``mean_ari``
        The GCs, those that are ``stable`` in :func:`nam.get.gcs`, and the runs' mean adjusted Rand index.
    ``null_distance``, ``required_distance``
        The standard deviations by which the GCs beat cohorts without groups, and how many are needed.
    ``gradient``
        The variance along the donors' main axis, as a multiple of what unrelated features reach. A continuum
        has over 1.2.

    Examples
    --------
    {small_fit}
    >>> nam.get.verdict(adata)["verdict"]
    'not tested'
    >>> nam.tl.stability(adata, n_resamples=2)
    >>> sentences = nam.get.verdict(adata)["summary"]
    """
    table, params = gcs(adata, key=key), stored_params(adata, key, "stability")
    figures = {"n_gc": len(table), "n_stable": 0, "mean_ari": np.nan}
    figures |= {name: float(params.get(name, np.nan)) for name in _TESTS}
    if is_prediction(adata, key):
        phrase, sentences = "not tested", ["These GCs are the reference's, so its verdict is the one to read."]
    elif not has_result(adata, key, "stability"):
        phrase, sentences = "not tested", ["Run `nam.tl.stability` to learn whether the donors form distinct groups."]
    else:
        figures |= {"n_stable": int(table["stable"].sum()), "mean_ari": float(stability(adata, key=key)["ari"].mean())}
        phrase, sentences = (_judge_one if len(table) == 1 else _judge_several)(table, figures)
        if np.isnan(figures["gradient"]):
            sentences.append(
                "Only recurrence is known for this fit, and cuts through a continuum recur too. A fit with the "
                "defaults of `nam.tl.fit` is also tested against a single group."
            )
        if (n_people := count_people(adata, key)) < _ENOUGH_PEOPLE:
            who = f"{n_people} {'donor' if n_people == 1 else 'donors'}"
            who = (
                who if n_people == table["n_donors"].sum() else f"{n_people} {'person' if n_people == 1 else 'people'}"
            )
            doubt = "confirm this in another cohort" if phrase == "distinct groups" else "there are too few to tell"
            sentences.append(f"With only {who}, {doubt}.")
    if has_grouping(adata, key) and not is_prediction(adata, key):
        sentences += _about_views(views(adata, key=key))
    return pd.Series({"verdict": phrase, "summary": " ".join(sentences), **figures}, name=key)


def _judge_one(table: pd.DataFrame, figures: dict[str, float]) -> tuple[str, list[str]]:
    doubts = [] if table["stable"].all() else ["Other runs often split the donors, so weak groups are possible."]
    if figures["gradient"] > _LEAST_GRADIENT:
        return "continuum", ["The donors form no separate groups, but vary along a common axis.", *doubts]
    axis = "" if np.isnan(figures["gradient"]) else ", and no common axis along which they vary"
    return "no structure", [f"No groups of donors were found{axis}.", *doubts]


def _judge_several(table: pd.DataFrame, figures: dict[str, float]) -> tuple[str, list[str]]:
    stable, n_gc = table["stable"], len(table)
    # A single GC that recurs is a group only if it is not simply the bulk of the cohort.
    is_minority = 0 < 2 * table["n_donors"][stable].sum() <= table["n_donors"].sum()
    recurs = stable.sum() > 1 or (n_gc > 2 and is_minority)
    ari = f"(mean ARI {figures['mean_ari']:.2f})"
    which = f"The {n_gc} GCs" if stable.all() else f"Of the {n_gc} GCs, {stable.sum()}"
    recurrence = f"{which} recur{'s' * int(stable.sum() == 1)} in resampled cohorts {ari}"
    doubts = [] if stable.all() else [f"Do not interpret the others: {examples(table.index[~stable])}."]
    if recurs and np.isnan(figures["gradient"]):
        return "not tested", [f"{recurrence}.", *doubts]
    if recurs and figures["null_distance"] >= figures["required_distance"]:
        lead = f"The GCs beat cohorts without groups by {figures['null_distance']:.1f} standard deviations."
        return "distinct groups", ["The donors form distinct groups.", lead, f"{recurrence}.", *doubts]
    if recurs:
        reason = f"They recur {ari}, but are not clearly further apart than cuts through a cohort without groups."
    else:
        reason = f"{'Only one' if stable.any() else 'None'} of them recurs in resampled cohorts {ari}."
    if figures["gradient"] > _LEAST_GRADIENT:
        return "continuum", [f"The donors vary along a common axis, and the {n_gc} GCs are cuts through it.", reason]
    return "no structure", [f"The {n_gc} GCs may be noise.", reason]


def _about_views(table: pd.DataFrame) -> list[str]:
    sentences, state = [], table["weight"].get("state", 0)
    if state > 0.5 and (state >= _STATE_WEIGHT or table["evidence"].drop("state").sum() < _WEAK_EVIDENCE):
        sentences.append(
            "The GCs rest on cell state alone, which a batch would give too: test your batches with "
            "`nam.tl.association`, and fit again with any that match among the `covariates`."
        )
    if table["disagrees"].any():
        shown = ", ".join(f"{view} shows {n} groups" for view, n in table["n_groups"][table["disagrees"]].items())
        sentences.append(
            f"The views disagree: taken alone, {shown}, unlike the GCs or another view. See `nam.get.views`."
        )
    return sentences
