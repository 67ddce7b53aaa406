"""From a value to its vector: the default embedder, and the caller's own."""
