"""Checks of a cluster, which every rank takes part in. Rank 0 gets the findings."""
