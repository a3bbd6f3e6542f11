"""Loading a region: one terrain for each unit, joined at their borders."""
