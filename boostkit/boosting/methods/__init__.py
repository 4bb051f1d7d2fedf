"""One module per boosting method. ``boosting.interface`` describes what each defines."""
