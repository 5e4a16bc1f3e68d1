"""`vms debris`: from a campaign file and a catalogue of element sets to verified manoeuvres."""
