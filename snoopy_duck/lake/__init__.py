"""Find tables, read them as Arrow, and reduce their columns to values."""
