"""Why a model is not read as a positive program."""


class NotPositiveError(ValueError):
    """The model is no packing, covering or mixed program, or cannot be seen to be one."""


class InfeasibleError(NotPositiveError):
    """The model has the right signs, but a constraint fails before any variable has moved."""

    is_dual = False  # whether it is the model's dual that fails, so that it may be unbounded
