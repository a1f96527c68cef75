"""What is read off a solution, on its own geometry and plan: values, integrals, fluxes, errors."""
