"""The expressions of derived series, and which series are their members. The engine keeps their state."""
