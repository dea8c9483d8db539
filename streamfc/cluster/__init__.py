"""The same engine under Kafka, whose consumer groups share out the series."""
