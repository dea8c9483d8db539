"""Series as bytes, for a store or a topic, and back, whichever release wrote them."""
