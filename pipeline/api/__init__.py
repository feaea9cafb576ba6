"""What `leoopt` offers of the pipeline to a Python caller."""
