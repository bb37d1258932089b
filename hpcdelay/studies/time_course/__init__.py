"""Many runs from the same start, recorded on a grid of times."""
