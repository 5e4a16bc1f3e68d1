"""The best transfer over guesses, revolutions and dates, by either method."""
