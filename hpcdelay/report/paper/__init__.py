"""The comparison with Gupta et al. (2013): their figures from our data, and a verdict on each of their claims."""
