"""What ``constraints(data)`` returned before release 0.3, kept so that its pickles still load."""

from typing import Any

from ddc._premise.groups import Blocks, Constraints, Group, Samples
from ddc.constraints import QuadraticConstraint


class Stack(Constraints):
    """A sequence of constraints, which only unpickling makes."""

    group: Group

    def __setstate__(self, stored: dict[str, Any]) -> None:
        if "group" in stored:
            self.group = stored["group"]
        elif stored["sizes"] is None:
            self.group = Samples(
                data=stored["data"], bounds=stored["bounds"], tighten=stored["tighten"]
            )
        else:
            self.group = Blocks(data=stored["data"], bounds=stored["bounds"], sizes=stored["sizes"])

    def __len__(self) -> int:
        return len(self.group)

    def constraint(self, position: int) -> QuadraticConstraint:
        return self.group.constraint(position)
