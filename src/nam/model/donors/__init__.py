"""The default donor level: GCs from each donor's genotypes, composition and cell states."""
