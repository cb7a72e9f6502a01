"""Make a full tank stop filling, and an empty one stop supplying.

EPANET 2.3 shuts a tank's links only at exactly its limit. A level that it derives from the volume
can miss that by a last bit, and water then vanishes into the tank, or flows from it, for ever.
"""

from leaklab.network import codes
from leaklab.network.model import Network
from leaklab.network.toolkit import Project

_ROUND_OFF = 1e-7  # in the file's unit of length


class TankLimits:
    """Puts the level of a tank that has reached a limit exactly on it."""

    def __init__(self, project: Project, network: Network) -> None:
        self._project = project
        # Only the file's own numbers give the same bits as the limits that EPANET made of them.
        rows = {network.node_index(tank): row for tank, row in project.tank_rows.items()}
        self._rows = {tank: row for tank, row in rows.items() if network.node_kinds[tank] == "tank"}
        self._moved: set[int] = set()

    def enforce(self) -> None:
        """Call this after each step of a run."""
        for tank, row in self._rows.items():
            level = self._project.number("getnodevalue", tank + 1, codes.HEAD) - row.elevation
            for limit in (row.lowest, row.highest):
                if abs(level - limit) < _ROUND_OFF:
                    self._project.set_node(tank + 1, codes.TANKLEVEL, limit)
                    self._moved.add(tank)

    def restore(self) -> None:
        """Give back the first levels, which the toolkit sets along with the present ones."""
        while self._moved:
            tank = self._moved.pop()
            self._project.set_node(tank + 1, codes.TANKLEVEL, self._rows[tank].initial)
