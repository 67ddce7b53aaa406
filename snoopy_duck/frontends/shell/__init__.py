"""The stock DuckDB shell: a C extension (snoopy.c) forwards each snoopy_* call to a Python child (worker.py)."""
