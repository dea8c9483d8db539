"""Bytes and files to and from batches."""
