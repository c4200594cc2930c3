"""Soft materials: the magnetisation that is consistent with its own field."""
