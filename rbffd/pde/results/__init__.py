"""What is read off a solution, on the geometry and the plan that it was found with: values, integrals, fluxes, errors."""
