"""Tables as people save them: CSV and workbooks, with any encoding, layout and units."""
