"""Why a model is not read as a positive program."""


class NotPositiveError(ValueError):
    """The model is no packing, covering or mixed program, or cannot be seen to be one."""
