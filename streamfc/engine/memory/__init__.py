"""Where state lives: rows, blocks in a heap, and pages of history; and how its layout is declared."""
