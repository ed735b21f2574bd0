"""The search for a good optimum: its stages, and the moves that change the clusters."""
