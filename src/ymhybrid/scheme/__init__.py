"""The state of a run, and the schemes that give its Ė and the charge through each facet."""
