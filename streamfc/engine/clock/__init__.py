"""From a time to a step: grids, zones, learning the step, and late and doubtful times."""
