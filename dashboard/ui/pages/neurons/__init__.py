"""The Neurons page: the table of fits beside the chosen neuron's fit."""

from dashboard.ui.page import Page
from dashboard.ui.pages.neurons.page import layout, register
from dashboard.ui.pages.neurons.rows import Options

PAGE = Page("/neurons", "Neurons", Options, layout, register)
