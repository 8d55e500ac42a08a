"""The sections, by the page that shows them."""

from dashboard.findings import anatomy, comparisons, controls, distributions, hierarchy

SECTIONS = {
    "Hierarchy": (hierarchy.OVERVIEW, comparisons.TESTS, hierarchy.PUBLISHED),
    "Distributions": (distributions.HISTOGRAMS, distributions.AGAINST_LATENCY),
    "Controls": (controls.SWEEP, controls.FIRING),
    "Anatomy": (anatomy.SUBDIVISIONS, anatomy.POSITION),
}
