"""Problems, phases, links and guesses."""
