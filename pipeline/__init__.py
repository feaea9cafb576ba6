"""The sweep: config -> grid -> Ray -> Parquet -> MLflow. Private; use the command line."""
