"""The AGM projection and the learning of its proxy columns."""
