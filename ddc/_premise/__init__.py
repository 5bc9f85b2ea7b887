"""What the assumptions say about the data, as arrays."""
