"""Fits and outlooks, which others work out: one queue of those that are due, and what passes to and fro."""
