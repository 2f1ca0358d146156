"""Draw data sets from a model, and run the tests on them in batches."""
