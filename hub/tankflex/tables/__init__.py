"""The one reader of the tables that users bring. docs/files.md says what it accepts.

sheets gives rows, headers finds the columns, table turns cells into numbers, and times and series into readings.
heater_list, tariffs, signals and power_log each read one kind of file with them.
"""

from tankflex.tables.clocks import minute_of_day
from tankflex.tables.headers import read_table
from tankflex.tables.hints import Hints
from tankflex.tables.sheets import spreadsheet_text
from tankflex.tables.table import Table
from tankflex.tables.units import plain_name

__all__ = ["Hints", "Table", "minute_of_day", "plain_name", "read_table", "spreadsheet_text"]
