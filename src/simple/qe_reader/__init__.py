"""The only code that knows the files of Quantum ESPRESSO."""
