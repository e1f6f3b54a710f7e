"""Each result as a networkx graph of circuit elements."""
