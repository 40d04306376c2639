"""Lines of text, in a layout that the settings describe. Tested against the simulator only."""
