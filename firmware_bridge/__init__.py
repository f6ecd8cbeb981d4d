"""The wire protocol, the serial link and the firmware. No Python name in here is public."""
