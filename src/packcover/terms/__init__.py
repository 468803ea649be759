"""The kinds of terms. Nothing outside this package knows how terms are stored."""
