"""What other operations read and write: data sets, caches, stores and model directories."""
