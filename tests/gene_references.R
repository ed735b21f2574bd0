# Reference results from scran and edgeR. gene_helpers.run_r writes the input and reads the output.
args <- commandArgs(trailingOnly = TRUE)
setwd(args[2])
counts <- t(as.matrix(Matrix::readMM("counts.mtx")))
rownames(counts) <- seq_len(nrow(counts)) - 1
obs <- read.csv("obs.csv", colClasses = "character")

run_scran <- function() {
  logged <- log1p(t(t(counts) / colSums(counts)) * 1e4) / log(2)
  result <- NULL
  for (donor in c("cohort", obs$donor[1])) for (versus in c("rest", "any", "all")) {
    cells <- donor == "cohort" | obs$donor == donor
    find <- function(groups) {
      scran::findMarkers(
        logged[, cells], groups[cells], block = if (donor == "cohort") obs$donor, direction = "up",
        pval.type = if (versus == "any") "any" else "all"
      )
    }
    pairwise <- if (versus != "rest") find(obs$oc)
    for (oc in sort(unique(obs$oc))) {
      found <- if (versus == "rest") find(ifelse(obs$oc == oc, oc, "rest")) else pairwise
      top <- found[[oc]][1:20, ]
      result <- rbind(result, data.frame(donor, versus, oc, gene = rownames(top), pval = signif(top$p.value, 6)))
    }
  }
  result
}

run_edger <- function() {
  design <- model.matrix(~ as.numeric(age) + I(gc == "0"), obs)
  y <- edgeR::DGEList(counts)
  y <- y[edgeR::filterByExpr(y, group = obs$gc == "0"), , keep.lib.sizes = FALSE]
  y <- edgeR::estimateDisp(edgeR::calcNormFactors(y), design)
  legacy <- if (packageVersion("edgeR") >= "4") list(legacy = TRUE)
  table <- edgeR::glmQLFTest(do.call(edgeR::glmQLFit, c(list(y, design), legacy)))$table
  data.frame(gene = rownames(table), log2fc = signif(table$logFC, 5), pval = signif(table$PValue, 5))
}

write.csv(get(paste0("run_", args[1]))(), "result.csv", row.names = FALSE, quote = FALSE)
