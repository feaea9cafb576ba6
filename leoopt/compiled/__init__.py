"""The model again, compiled: kernels, and the tables of link gains that searches add up."""
