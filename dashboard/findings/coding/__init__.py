"""The Coding page."""

from dashboard.findings.topic import Topic

TOPIC = Topic("Coding", ())
