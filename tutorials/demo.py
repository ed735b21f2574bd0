"""From simulated counts and genotype files to a saved fit and its overview figure."""

import sys
from pathlib import Path

import anndata as ad

import nam

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "demo")

print("Simulating a cohort. The first run also compiles, which takes about a minute.")
files = nam.datasets.simulate_files(folder)
counts = ad.read_h5ad(files["counts"])

adata, genotype_pcs = nam.pp.recipe(
    counts, "donor", files["genotypes"], tss=files["tss"], score_key="score", n_comps=10
)
print("\nQuality control:", adata.uns["nam_qc"].to_string(index=False), sep="\n")

nam.tl.fit(adata, "donor", genotype_pcs)
nam.tl.stability(adata)
print("\nDonor clusters:", nam.get.gcs(adata)[["n_donors", "n_cells", "stability"]].round(2), sep="\n")
print("\nTheir cell clusters:", nam.get.composition(adata, "gc").round(2), sep="\n")

nam.tl.markers(adata)
nam.tl.annotate(adata, files["gene_sets"])
best = nam.get.markers(adata, n_genes=3).groupby("oc", observed=True)["gene"].apply(", ".join)
print("\nNames and markers:", nam.get.annotation(adata)[["name"]].assign(markers=best), sep="\n")

nam.tl.agreement(adata, "true_oc")
print(f"\nARI of the cell clusters against the simulated types: {nam.get.agreement(adata)['ari'].item():.3f}")

adata.write_h5ad(folder / "fit.h5ad")
nam.pl.overview(adata, return_fig=True).savefig(folder / "overview.png", dpi=110)
print(f"Wrote {folder / 'fit.h5ad'} and {folder / 'overview.png'}")
