"""Regions: one terrain for each unit, joined at their borders. Their SQL is in store/regions.py."""
