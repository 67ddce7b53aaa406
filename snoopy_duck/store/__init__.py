"""The LanceDB tables, the value index, and publishing a new state."""
