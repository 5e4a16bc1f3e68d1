"""The maximum principle for low-thrust transfers: its equations, costate guesses and homotopies."""
