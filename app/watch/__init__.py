"""`flatloop watch`: a diagram's report, served on loopback and kept up to date."""
