"""What users see of a run: the report, the live page, its metrics and exported tables.

`run_view` reads the record as arrays. `headline`, `feeder`, `sections` and `sensors` turn those into charts
and tables, `page` puts them in order, and `frame` makes one HTML file of them. `live` serves the same page,
with updates from `feed`, and the `metrics`. `tables` writes CSV and Parquet. Sweeps use `frame` and `tables`.
"""
