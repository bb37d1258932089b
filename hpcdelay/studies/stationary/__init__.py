"""The stationary state: moments, the distribution, the autocovariance and the spectrum."""
