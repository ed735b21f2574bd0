from ._genotype_pcs import read_genotype_pcs as read_genotype_pcs
