"""The files that boostkit defines. Each carries a format version."""
