"""Shows that the checks of the benchmark and the soak can fail."""
