"""Calling a costly function: its budget, its store, and external programs."""
