"""Large deviations: Cramér roots, and the guides and schemes that are built from them."""
