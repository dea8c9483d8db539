"""Series that explain each other: inputs and groups."""
