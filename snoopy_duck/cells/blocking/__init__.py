"""Find the values near a value without comparing all pairs."""
