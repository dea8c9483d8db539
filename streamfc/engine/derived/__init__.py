"""The members of derived series: their last readings, when a step is complete, and what it comes to."""
