"""The page of a report, and the comparison with the paper."""
