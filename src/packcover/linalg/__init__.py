"""Linear algebra that knows nothing of packing or covering."""
