"""GraphML, GEXF and GML. Only vertices, edges and weights are read, so nothing else in a file can make it invalid."""
