"""Read genotypes, genotype PCs and gene annotations."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__all__.remove("donor_table")  # for nam.tl, not for users
