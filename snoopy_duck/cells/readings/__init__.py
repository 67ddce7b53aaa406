"""Other ways to read a whole column: without lost zeros, separators or a decoration."""
