"""DuckDB, the shell, batch scoring, the join map and the command line."""
