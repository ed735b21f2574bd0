from ._genotype_pcs import read_genotype_pcs as read_genotype_pcs
from ._genotypes import read_genotypes as read_genotypes
from ._tss import read_tss as read_tss
