"""The Communication page: which areas share activity, when, and which leads."""

from dashboard.findings.communication import steps
from dashboard.findings.communication.fingerprints import FINGERPRINTS
from dashboard.findings.communication.graph import GRAPH
from dashboard.findings.communication.methods import describe
from dashboard.findings.communication.options import MENUS, CommunicationOptions
from dashboard.findings.communication.pair import PAIR
from dashboard.findings.communication.subspaces import SUBSPACES
from dashboard.findings.communication.task_variables import TASK_VARIABLES
from dashboard.findings.communication.timescales import TIMESCALES
from dashboard.findings.topic import Topic

TOPIC = Topic(
    "Communication",
    (GRAPH, PAIR, FINGERPRINTS, TASK_VARIABLES, SUBSPACES, TIMESCALES),
    CommunicationOptions,
    MENUS,
    (steps.SIZES, steps.PAIRS, steps.MAPS, steps.TRIPLETS),
    describe,
)
