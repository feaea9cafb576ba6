"""Results in object storage. Commands work on a local copy, which is kept in step with it."""
