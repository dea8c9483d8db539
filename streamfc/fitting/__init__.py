"""The Box-Jenkins cycle for one series: from its history to a plan."""
