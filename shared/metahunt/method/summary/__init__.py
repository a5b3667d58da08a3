"""What the sites that took part found together: a random-effects meta-analysis."""
