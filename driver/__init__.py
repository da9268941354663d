"""Sources, tone, the frame loop, outputs, control and the command line."""
