from .interior import interior
from .potential import potential
from .lowrank import lowrank
METHODS = {"interior": interior, "auto": interior, "potential": potential, "lowrank": lowrank}
