"""Process networks: their topology, their uncertainty, scenarios and the balance LP."""

from netmodel.core.errors import InputError
from netmodel.dynamics.operation import advance, observe
from netmodel.dynamics.trajectory import Trajectory
from netmodel.io.case import Case, from_tables, read_case
from netmodel.io.scenario_table import read_scenarios, replay
from netmodel.io.state_file import read_state
from netmodel.lp.balance import Balance
from netmodel.lp.checkup import Checkup, check_up
from netmodel.network.network import Network
from netmodel.network.state import Decision, State
from netmodel.network.topology import Topology
from netmodel.scenarios.scenarios import Scenarios, enumerate_scenarios, sample
from netmodel.scenarios.tree import fan, history_tree

__all__ = [
    "Balance",
    "Case",
    "Checkup",
    "Decision",
    "InputError",
    "Network",
    "Scenarios",
    "State",
    "Topology",
    "Trajectory",
    "advance",
    "check_up",
    "enumerate_scenarios",
    "fan",
    "from_tables",
    "history_tree",
    "observe",
    "read_case",
    "read_scenarios",
    "read_state",
    "replay",
    "sample",
]
