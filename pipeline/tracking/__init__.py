"""Mirror the Parquet record into MLflow, in a process that the sweep never depends on."""
