"""The soft maximum or minimum of one block, as a dual with its gradient."""
