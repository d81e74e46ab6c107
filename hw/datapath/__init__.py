"""One stage's arithmetic: from the integer graph to a scheduled netlist, and on to a pipeline."""
