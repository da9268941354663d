"""The parts of bench/soak.py: the stimuli, the rig, the witness and the faults."""
