"""One module per boosting method. ``boosting.method`` describes their interface."""
