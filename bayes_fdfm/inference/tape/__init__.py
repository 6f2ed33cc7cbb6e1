"""A PyTensor graph and its gradient, evaluated at compiled speed without compiling the graph.

With the data in hand every shape is fixed. So `tracing` flattens a graph into instructions on one
buffer of cells, `recording` appends those of its gradient, and one loop in `machine` runs any tape.
"""
