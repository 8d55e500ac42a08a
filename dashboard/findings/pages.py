"""The pages of findings, in order."""

from dashboard.findings import (
    anatomy,
    coding,
    communication,
    comparisons,
    controls,
    distributions,
    hierarchy,
)
from dashboard.findings.topic import Topic

_ALL = (
    Topic("Hierarchy", (hierarchy.OVERVIEW, comparisons.TESTS, hierarchy.PUBLISHED)),
    Topic("Distributions", (distributions.HISTOGRAMS, distributions.AGAINST_LATENCY)),
    Topic("Controls", (controls.SWEEP, controls.FIRING)),
    Topic("Anatomy", (anatomy.SUBDIVISIONS, anatomy.POSITION)),
    coding.TOPIC,
    communication.TOPIC,
)
TOPICS = tuple(topic for topic in _ALL if topic.sections)
