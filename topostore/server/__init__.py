"""The private PostgreSQL server: its programs, its data folder and its disk space."""
