"""The benchmark: rex-supervisor beside its peers, and against its own targets."""
