"""Normalise a cell, embed it, and decide whether two match."""
