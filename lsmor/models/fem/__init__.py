"""Linear finite elements for the heat and wave equations, through scikit-fem and meshio."""
