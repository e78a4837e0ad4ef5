"""The commands: namelists in, a log and text files out."""
