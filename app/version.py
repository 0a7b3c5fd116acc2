"""The version of flatloop. It has its own module so that reading it does not import the API."""

__version__ = "0.1.0"
