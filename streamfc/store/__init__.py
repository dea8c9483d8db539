"""Durable state in one SQLite file: a journal of changes, and each series as it last was."""
