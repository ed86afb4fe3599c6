"""A frontier: the cost and the stock that each fill rate takes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from lpkit.files import PathLike
from netmodel import Network
from policies.core.storage.reservation import reserve_folder
from policies.results.base import Reportable

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Frontier(Reportable):
    """What each fill rate costs, as `frontier` returns it.

    Attributes:
        points: One for each `fill_rate`. It has the `cost_per_period` with its `half_width`, the
            parts of that cost which are `holding` and `unavoidable`, the `service_levels` reached,
            whether all are `met`, each tank's mean `stock`, and the `implied_costs`.
        network: The network.
        notes: What was assumed, and why a target is not met.
        warnings: Those of the notes that change how the figures are to be read.
    """

    points: Sequence[Mapping[str, Any]]
    network: Network
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """Return the frontier as the command prints it with `--json`."""
        return {"points": list(self.points), "notes": list(self.notes)}

    def to_frame(self) -> pd.DataFrame:
        """Return the points as a pandas DataFrame.

        Returns:
            A row for each `fill_rate`. A figure by material has a column such as `stock.glycol`.
        """
        import pandas as pd

        return pd.json_normalize([dict(point) for point in self.points]).set_index("fill_rate")

    def save(self, folder: PathLike) -> None:
        """Write `report.html`, `frontier.json`, a workbook and a CSV file.

        Args:
            folder: The folder, which is made if it does not exist.

        Raises:
            netmodel.InputError: The folder holds a plan or a study, or cannot be written.
        """
        self._write_report(reserve_folder(folder, "frontier"))
