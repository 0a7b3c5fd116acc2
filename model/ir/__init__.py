"""The intermediate representations: expressions, the flat Model and the scheduled Program."""
