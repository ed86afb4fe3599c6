"""Process networks: their topology, their uncertainty, scenarios and the balance LP."""

from netmodel.balance import Balance
from netmodel.case import Case, read_case
from netmodel.checkup import Checkup, check_up
from netmodel.errors import InputError
from netmodel.network import Network
from netmodel.operation import advance, observe
from netmodel.scenario_table import read_scenarios, replay
from netmodel.scenarios import Scenarios, enumerate_scenarios, sample
from netmodel.state import Decision, State
from netmodel.state_file import read_state
from netmodel.topology import Topology
from netmodel.trajectory import Trajectory
from netmodel.tree import fan, history_tree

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
    "history_tree",
    "observe",
    "read_case",
    "read_scenarios",
    "read_state",
    "replay",
    "sample",
]
