"""When a series needs a new outlook, and what passes to and from whoever works one out."""
