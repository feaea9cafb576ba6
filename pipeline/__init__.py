"""The sweep: config -> grid -> Ray -> Parquet -> MLflow. Private; use the names in `leoopt`."""

# Under two names there would be two of each class.
if __name__ == "pipeline":
    raise ImportError(
        "This package is imported as leoopt._pipeline. If the leoopt command shows this error, "
        "install it again with `make install`."
    )
