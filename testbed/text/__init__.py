"""Text that people type and save: settings files, numbers with units, and tables."""

from testbed.text.decoding import open_input, read_text, shown
from testbed.text.documents import read_json, read_toml
from testbed.text.quantities import parse_quantity
from testbed.text.settings import Quantity, Settings, WholeNumber, suggestion, validate
from testbed.text.tables import read_table

__all__ = [
    "Quantity",
    "Settings",
    "WholeNumber",
    "open_input",
    "parse_quantity",
    "read_json",
    "read_table",
    "read_text",
    "read_toml",
    "shown",
    "suggestion",
    "validate",
]
