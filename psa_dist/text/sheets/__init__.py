"""Tables as people save them: CSV files, xlsx workbooks and DataFrames.

- `sheet.py` finds the header, and streams the rows of data below it as texts.
- `sources.py` gets the raw rows from each kind of table.
- `columns.py` says which column holds which field, and in what unit.
- `cells.py` turns a cell's text into a value, whatever its decimal mark or its clock format.
- `clock_times.py` finds when each row begins.

Nothing here knows about models, so any command can read its own fields through it.
"""
