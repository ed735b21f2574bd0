"""Write the simulated counts, genotypes, traits and gene sets that `make demo` gives to `nam run`."""

import sys

import nam

files = nam.datasets.simulate_files(sys.argv[1] if len(sys.argv) > 1 else "demo", n_donors=60, cells_per_donor=120)
print("Simulated", *files.values())
