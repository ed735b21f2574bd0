"""Write the reproduction's tables into its page, between their markers, and draw its figures."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from studies import COHORTS, METHODS, REAL_SETS, SHAPES

DOCS = Path(__file__).parents[1] / "docs"
PAPER_OC_ARI = {
    "CAM": ["0.896 (0.142)", "0.995 (0.021)", "1.000 (0.001)"],
    "fiSAN": ["0.903 (0.136)", "0.997 (0.017)", "1.000 (0.001)"],
    "NAM": ["0.902 (0.136)", "0.997 (0.017)", "1.000 (0.001)"],
}
PAPER_FIRST_SCENARIO = {"CAM": (0.494, 0.961, 0.963), "fiSAN": (0.494, 0.961, 0.963), "NAM": (1.000, 0.962, 0.963)}


def markdown(table):
    rows = [[*table.index.names, *table.columns], ["---"] * (table.index.nlevels + table.shape[1])]
    rows += table.fillna("").reset_index().to_numpy().tolist()
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in rows)


def with_error(values):
    return f"{values.mean():.3f} ± {values.sem():.3f}"


def by_method(rows, index, cell, methods=METHODS):
    """`cell(rows)` for each value of `index` and each method, in the order of their first appearance."""
    cells = {key: cell(own) for key, own in rows.groupby([*index, "method"], observed=True)}
    table = pd.Series(cells).rename_axis([*index, None]).unstack()
    return table[[method for method in methods if method in table.columns]]


def ari_and_number(ari, number):
    def cell(rows):
        score = rows[ari].mean()
        return f"{rows[number].mean():.1f}" if np.isnan(score) else f"{score:.3f} ({rows[number].mean():.1f})"

    return cell


def dimension_tables(rows):
    rows = rows.assign(**{"p = q": rows["n_pcs"].astype(int)})
    ocs = by_method(rows, ["p = q"], lambda own: with_error(own["donor_oc_ari"]))
    for method, values in PAPER_OC_ARI.items():
        ocs.insert(ocs.columns.get_loc(method) + 1, f"{method}, paper", values)
    first = rows[rows["p = q"] == 2].groupby("method")[["gc_ari", "donor_oc_ari", "oc_ari"]].mean().loc[list(METHODS)]
    first = first.set_axis(["GC", "OC within donors", "OC overall"], axis=1).rename_axis("Method").map("{:.3f}".format)
    for method, values in PAPER_FIRST_SCENARIO.items():
        first.loc[method] += [f" ({value:.3f})" for value in values]
    return {
        "first": first,
        "oc": ocs,
        "gc": by_method(rows, ["p = q"], lambda own: with_error(own["gc_ari"])),
    }


def optimum_table(results):
    rows = results.dropna(subset="lead")
    rows = rows.assign(**{"p = q": rows["n_pcs"].astype(int)})
    return by_method(rows, ["p = q"], lambda own: f"{(own['lead'] > -1).sum()} of {len(own)}")


def more_table(results):
    """All the replicates in two dimensions, with the differences between the methods on the same cohorts."""
    scores = {"gc_ari": "GC", "donor_oc_ari": "OC within donors", "oc_ari": "OC overall"}
    rows = results[results["n_pcs"] == 2].set_index(["method", "rng"])[list(scores)].rename(columns=scores)
    methods = {name: rows.loc[name] for name in ("NAM", "Defaults")}
    methods["Defaults less NAM"] = methods["Defaults"] - methods["NAM"]
    table = pd.DataFrame({name: own.apply(with_error) for name, own in methods.items()}).T
    return table.rename_axis(f"{len(methods['NAM'])} replicates")


def ancestry_table(rows):
    rows = rows.assign(**{"Composition groups": rows["n_gc"].astype(int), "Donors": rows["n_donors"].astype(int)})
    return by_method(
        rows,
        ["Composition groups", "Donors"],
        lambda own: "{:.2f} / {:.2f} ({:.1f})".format(*own[["ari_superpopulation", "ari_population", "n"]].mean()),
        rows["method"].unique(),
    )


def shape_tables(rows):
    shapes = {"Cells": "cell_distribution", "Donors": "donor_distribution"}
    rows = rows.assign(**{name: pd.Categorical(rows[column], SHAPES) for name, column in shapes.items()})
    return {
        "shape-gc": by_method(rows, ["Cells", "Donors"], ari_and_number("gc_ari", "n_gc")).reindex(
            pd.MultiIndex.from_product([SHAPES] * 2, names=shapes)
        ),
        "shape-oc": by_method(rows, ["Cells"], ari_and_number("oc_ari", "n_oc")).loc[list(SHAPES)],
    }


def time_table(results):
    rows = results[results["study"].isin(["dimension", "size"])]
    sizes = {"p = q": ("n_pcs", 5), "Donors": ("n_donors", 100), "Cells each": ("cells_per_donor", 100)}
    rows = rows.assign(**{name: rows[column].fillna(usual).astype(int) for name, (column, usual) in sizes.items()})
    return by_method(rows, list(sizes), lambda own: f"{own['seconds'].median():.2f} ({own['seconds'].max():.2f})")


def departure_tables(rows):
    def table(level, cohorts):
        own = rows[(rows["level"] == level) & rows["cohort"].isin(cohorts)].rename(columns={"cohort": "Cohort"})
        found = by_method(own, ["Cohort"], ari_and_number("ari", "n"), own["method"].unique())
        return found.loc[[cohort for cohort in cohorts if cohort in found.index]].T.rename_axis("Method")

    disagreeing = rows.dropna(subset="ari_genotypes").rename(columns={"cohort": "Cohort", "method": "Method"})
    scores = {"ari_genotypes": "Genotype groups", "ari_cells": "Composition groups", "ari": "Their 9 combinations"}
    return {
        "donors": table("donors", [*(name for name in COHORTS if "disagreeing" not in name), *REAL_SETS]),
        "disagreeing": disagreeing.groupby(["Cohort", "Method"], sort=False)[list(scores)]
        .mean()
        .rename(columns=scores)
        .map("{:.3f}".format),
        "cells": table("cells", ["lifelike", "Gaussian types", *REAL_SETS]),
    }


def draw_boxes(name, rows, column, title):
    figure, axes = plt.subplots(1, 2, figsize=(9, 3.2), layout="constrained", sharey=True)
    values = rows[column].unique()
    for ax, (score, label) in zip(axes, {"gc_ari": "GC ARI", "oc_ari": "OC ARI"}.items(), strict=True):
        for index, method in enumerate(METHODS):
            samples = [rows.loc[(rows[column] == value) & (rows["method"] == method), score] for value in values]
            style = {"color": f"C{index}", "linewidth": 1.3}
            ax.boxplot(
                samples,
                positions=np.arange(len(values)) + 0.2 * (index - 1.5),
                widths=0.16,
                label=method,
                flierprops={"markeredgecolor": f"C{index}", "markersize": 3},
                **dict.fromkeys(["boxprops", "whiskerprops", "capprops", "medianprops"], style),
            )
        ax.set(xticks=range(len(values)), xticklabels=values, xlabel=title, title=label)
    axes[1].legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    figure.savefig(DOCS / "figures" / f"{name}.png", dpi=100)
    plt.close(figure)


def write_page(results):
    dimension, shape, omission = (results[results["study"] == study] for study in ("dimension", "shape", "omission"))
    omission = omission.assign(**{"Left out": omission["omitted"].astype(int)})
    tables = dimension_tables(dimension) | shape_tables(shape) | departure_tables(results.dropna(subset="cohort"))
    tables["omission"] = by_method(
        omission, ["Left out"], lambda own: f"{own['gc_ari'].mean():.3f} / {own['oc_ari'].mean():.3f}"
    )
    tables |= {"more": more_table(results), "optimum": optimum_table(results), "time": time_table(results)}
    real_genotypes = results[results["study"] == "ancestry"]
    tables["ancestry"] = (
        ancestry_table(real_genotypes) if len(real_genotypes) else pd.DataFrame(index=pd.Index([], name="No real data"))
    )
    draw_boxes("dimension", dimension.astype({"n_pcs": int}), "n_pcs", "Dimensions of cells and donors")
    draw_boxes("shape", shape[shape["donor_distribution"] == "normal"], "cell_distribution", "Shape of the cell types")

    page = DOCS / "reproduction.md"
    marked = re.compile(r"(<!-- table: ([\w-]+) -->).*?(<!-- end -->)", re.DOTALL)
    page.write_text(
        marked.sub(lambda match: f"{match[1]}\n\n{markdown(tables[match[2]])}\n\n{match[3]}", page.read_text("utf-8")),
        "utf-8",
    )
    print(f"Wrote {page}")
