"""From files and frames to the arrays and design matrices of a fit."""
