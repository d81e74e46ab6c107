"""The integer graph, its model file and its software back ends. Imports neither torch nor Amaranth."""
