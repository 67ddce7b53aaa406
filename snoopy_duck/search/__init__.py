"""Candidates, scoring, the match step and evaluation."""
