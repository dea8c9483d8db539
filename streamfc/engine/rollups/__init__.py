"""A series by the hour and by the day, which reaches far further back than its history."""
