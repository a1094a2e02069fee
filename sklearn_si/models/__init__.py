"""What is tested: the fitted models, their noise, and checks of their assumptions."""
