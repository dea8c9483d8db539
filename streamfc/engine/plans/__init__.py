"""What a fit decides for a series, as plain data that can be published and stored."""
