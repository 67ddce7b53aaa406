"""What kind of key a column is, and the value of each of its cells."""
