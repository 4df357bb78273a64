"""This package reads delimited text, such as CSV, in the many layouts that people save it in.

Start at `delimited.read_delimited`. It takes these steps:

1. `text_file` detects the encoding, and reads the file in text chunks of whole lines.
2. `dialect` detects the separator, with `first_row` for where the data begin and `notation` for the
   decimal mark.
3. `headings` and `describe` work out the columns' names, units, roles and timing.
4. `table` parses each text chunk into samples.
"""
