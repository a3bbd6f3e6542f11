"""The map in a browser: a page, and the read-only routes that it calls."""
