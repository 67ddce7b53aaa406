"""Which values of a query match which in the lake, and so each column's score."""
