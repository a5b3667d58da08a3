"""The International Stroke Trial (Sandercock, Niewada and Członkowska, doi:10.7488/ds/104)."""
