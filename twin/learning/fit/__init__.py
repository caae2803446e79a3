"""Learning a fleet from its history: from a rough model file to a fitted one."""
