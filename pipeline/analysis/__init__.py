"""What is made from the Parquet record: reports, queries, exports and checks."""
