"""What a person does at the rig, using both halves. Its `report` and `tune` are public."""
