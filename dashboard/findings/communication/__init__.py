"""The Communication page."""

from dashboard.findings.topic import Topic

TOPIC = Topic("Communication", ())
