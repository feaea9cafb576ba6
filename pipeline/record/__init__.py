"""The Parquet record of an experiment: one row for each run."""
