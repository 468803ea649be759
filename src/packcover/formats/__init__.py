"""Files and other solvers' models, read as positive programs and written back."""
