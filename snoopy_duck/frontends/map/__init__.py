"""The join map: choose the joins worth showing (ranking.py) and write them as one HTML page (page.py)."""
