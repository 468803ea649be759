"""Methods, each a generator of candidates for a reduced program, and the choice among them."""
