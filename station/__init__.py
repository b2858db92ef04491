"""A production test station for boards with an ADC and an analog front end."""

__version__ = "0.1.0"
