"""Ways to merge the output of several recognisers."""
