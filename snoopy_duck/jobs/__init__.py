"""Long jobs, split into tasks that run on threads or on Ray: building an index, and scoring a lake."""
