"""The comparison of itnt with its peers. `benches/run` starts it."""
