"""The close approach to a target, in its LVLH frame. Lengths are in metres and times in seconds from the start."""
