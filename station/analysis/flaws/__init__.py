"""The tests for what is wrong with a record, which all the measurements share."""
