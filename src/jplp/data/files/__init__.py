"""From bytes to tables of raw cells, and from cells to ids, numbers and instants."""
