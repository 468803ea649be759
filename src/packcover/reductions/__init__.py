"""Changes that leave the methods a well-posed program, each with its inverse."""
