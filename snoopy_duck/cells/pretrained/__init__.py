"""The embedder `hf:NAME`."""
