"""The Neurons page: the table of fits beside the chosen neuron's fit."""

from dashboard.ui.page import Page
from dashboard.ui.pages.neurons.following import draw, register
from dashboard.ui.pages.neurons.layout import Id, layout
from dashboard.ui.pages.neurons.subset import Options

PAGE = Page("/neurons", "Neurons", layout, Options, register, "checking.md", parts={Id.BODY: draw})
